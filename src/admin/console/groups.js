// The groups, beside the one that is open.

import { get, list } from "./api.js";
import { h } from "./dom.js";
import { Window, badge, clock, count, empty, facts, href, item, priorityBadge, short, toggle } from "./parts.js";

/** @import { Group, GroupDetail, Member, Page } from "./api.js" */
/** @import { View } from "./screen.js" */

const groups = new Window(100);
let onlyActive = false;

/**
 * @param {string} id The group that is open. Without one, it is the first in the list.
 * @param {URLSearchParams} query
 * @returns {View}
 */
export function groupsView(id, query) {
  if (query.has("active")) {
    [groups.search, groups.offset, onlyActive] = ["", 0, true];
  }
  const members = new Window(100);
  return async () => {
    const state = onlyActive ? "call,emergency,imminent-peril,alert" : "";
    /** @type {Page<Group>} */
    const { items, total } = await list("groups", { ...groups.query(), state });
    const openId = id || items[0]?.id;
    /** @type {?GroupDetail} */
    const open = openId ? await get(`groups/${encodeURIComponent(openId)}`) : null;
    const tabStop = items.find((group) => group.id === open?.id) ?? items[0];
    return () => [
      h(
        "aside",
        { "data-key": "groups", "data-pane": true, "aria-label": "Groups" },
        h(
          "div.tools",
          {},
          groups.searchBox("Group"),
          toggle("Active", onlyActive, () => ([onlyActive, groups.offset] = [!onlyActive, 0])),
        ),
        h(
          "div.scroll",
          { id: "groups", "data-key": `${groups.offset}` },
          h("h2", {}, "Groups", h("span", {}, count(total))),
          items.map((group) => row(group, group.id === open?.id, group === tabStop)),
          total === 0 && empty("None"),
        ),
        groups.pager(total),
      ),
      open ? detail(open, members) : h("article", {}, empty(id ? `There is no group ${id}.` : "No group matches.")),
    ];
  };
}

/** @param {Group} group */
function badges({ priority, alerts, call, disabled, source, constituents, part_of }) {
  return [
    priorityBadge(priority),
    alerts.length > 0 && badge("alert", "alarm"),
    call && badge("in call", "good"),
    source === "regroup" ? badge("regroup", "warn") : constituents.length > 0 && badge("temporary", "warn"),
    part_of && badge("regrouped"),
    disabled && badge("disabled"),
  ];
}

/** @param {Group} group */
function affiliation({ affiliated_count, member_count }) {
  return `${count(affiliated_count)} of ${count(member_count)} affiliated`;
}

/**
 * @param {Group} group
 * @param {boolean} isOpen
 * @param {boolean} isTabStop
 */
function row(group, isOpen, isTabStop) {
  return h(
    "a.row",
    { href: href("groups", group.id), title: group.id, ...item(group.id, isOpen, isTabStop) },
    h("span.line", {}, h("b", {}, short(group.id)), badges(group)),
    h("span.note", {}, `${group.kind}, ${affiliation(group)}`),
  );
}

/**
 * @param {GroupDetail} group
 * @param {Window} members
 */
function detail(group, members) {
  const { items, total } = members.cut(group.members, (member) => member.id);
  const settings = Object.entries(group.definition).filter(([key]) => !["id", "members", "constituents"].includes(key));
  return h(
    "article.page",
    { "data-key": group.id },
    h(
      "div.heading",
      {},
      h("h2", {}, group.id),
      badges(group),
      group.call && h("a.button", { href: href("calls", group.call) }, "Open its call"),
    ),
    h(
      "div.summary",
      {},
      distress(group),
      facts([
        ["source", group.source],
        ["constituents", group.constituents.flatMap((id, at) => [at > 0 && ", ", link(id)])],
        ["part of", group.part_of && link(group.part_of)],
        ...settings.map(([key, value]) => /** @type {[string, string]} */ ([key, [value].flat().join(", ")])),
      ]),
    ),
    h("div.tools", {}, h("h3", {}, affiliation(group)), members.searchBox("Member"), members.pager(total)),
    h(
      "table",
      {},
      h("thead", {}, h("tr", {}, ["Member", "Affiliation", "Clients"].map((name) => h("th", {}, name)))),
      h("tbody", {}, items.map(memberRow)),
    ),
  );
}

/** @param {string} id */
function link(id) {
  return h("a", { href: href("groups", id), title: id, "data-key": id }, short(id));
}

/** @param {Group} group */
function distress({ priority, raised_by, emergency_ends, alerts }) {
  const until = emergency_ends ? `, until ${clock(emergency_ends)} (TNG2)` : "";
  const raised =
    priority !== "normal" &&
    h(
      "p.cause",
      {},
      h("strong", {}, priority === "emergency" ? "Emergency" : "Imminent peril"),
      ` raised by ${raised_by.map(short).join(", ")}${until}`,
    );
  const lines = alerts.map(({ user, organization, since }) =>
    h("li", {}, h("b", {}, short(user)), organization && ` of ${organization}`, ` raised an alert at ${clock(since)}`),
  );
  return (raised || lines.length > 0) && h("section.verdict.bad", {}, raised, h("ul", {}, lines));
}

/** @param {Member} member */
function memberRow({ id, affiliated, clients }) {
  return h(
    "tr",
    { "data-key": id },
    h("td", {}, id),
    h("td", {}, affiliated ? badge("affiliated", "good") : badge("not affiliated")),
    h("td.quiet", {}, clients.join(", ") || (affiliated && "any")),
  );
}
