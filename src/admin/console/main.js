// Picks the view by the fragment of the URL, and gives the keys their meaning.

import { list } from "./api.js";
import { callsView } from "./calls.js";
import { deviationsView } from "./deviations.js";
import { find } from "./dom.js";
import { groupsView } from "./groups.js";
import { count, short } from "./parts.js";
import { followEvents, keepFresh, show } from "./screen.js";

/** @import { Group, Page } from "./api.js" */

const VIEWS = new Map([
  ["calls", callsView],
  ["groups", groupsView],
  ["deviations", deviationsView],
]);

function route() {
  const [, name = "", id = "", query = ""] = /^#\/(\w+)\/?([^?]*)\??(.*)/.exec(location.hash) ?? [];
  const current = VIEWS.has(name) ? name : "calls";
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#/${current}` ? "page" : null;
  }
  const view = (VIEWS.get(current) ?? callsView)(decoded(id), new URLSearchParams(query));
  show(async () => (await Promise.all([view(), watchForEmergencies()]))[0]);
}

/** @param {string} id */
function decoded(id) {
  try {
    return decodeURIComponent(id);
  } catch {
    return id;
  }
}

async function watchForEmergencies() {
  /** @type {Page<Group>} */
  const { items, total } = await list("groups", { state: "emergency,imminent-peril,alert", limit: 1 });
  const [alarm, first] = [find("#alarm"), items[0]];
  alarm.hidden = !first;
  const more = total > 1 ? ` and ${count(total - 1)} more` : "";
  const what = { normal: "Alert", emergency: "Emergency" }[first?.priority ?? ""] ?? "Imminent peril";
  alarm.textContent = first ? `${what} in ${short(first.id)}${more}` : "";
}

/**
 * Where an arrow key leads from `from`.
 *
 * @param {string} key
 * @param {HTMLElement} from
 * @returns {Element | null | undefined}
 */
function destination(key, from) {
  const [panes, pane] = [[...document.querySelectorAll("[data-pane]")], from.closest("[data-pane]")];
  const stop = "[data-item][tabindex='0']";
  if (!pane || from.matches("input")) {
    const isEntering = key === "ArrowDown" || (!from.matches("input") && key.startsWith("Arrow"));
    return isEntering ? (pane ?? panes[0])?.querySelector(stop) : null;
  }
  const items = [...pane.querySelectorAll("[data-item]")];
  const at = items.indexOf(from);
  return {
    ArrowDown: items[at + 1],
    ArrowUp: items[at - 1],
    Home: items[0],
    End: items.at(-1),
    ArrowLeft: panes[panes.indexOf(pane) - 1]?.querySelector(stop),
    ArrowRight: panes[panes.indexOf(pane) + 1]?.querySelector(stop),
  }[key];
}

/** @param {KeyboardEvent} event */
function handleKey(event) {
  const from = event.target;
  if (!(from instanceof HTMLElement) || from.closest("dialog") || event.ctrlKey || event.metaKey || event.altKey) {
    return;
  }
  const isTyping = from.matches("input");
  const tab = [...document.querySelectorAll("nav a")].find((link) => link.ariaKeyShortcuts === event.key);
  const shortcut = event.key === "/" ? document.querySelector("input.search") : tab;
  const to = (isTyping ? null : shortcut) ?? (from.matches("pre") ? null : destination(event.key, from));
  if (to instanceof HTMLElement) {
    event.preventDefault();
    to.focus();
    if (to instanceof HTMLAnchorElement) {
      to.click();
    }
  }
}

addEventListener("hashchange", route);
addEventListener("keydown", handleKey);
route();
keepFresh();
followEvents();
