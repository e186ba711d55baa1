// One call: how it stands or why it ended, and its ladder.

import { download, get } from "./api.js";
import { h } from "./dom.js";
import { LadderView } from "./ladder.js";
import {
  Window, badge, clock, count, duration, empty, facts, grounds, href, named, priorityBadge, secondsBetween, short,
} from "./parts.js";
import { report } from "./screen.js";

/** @import { Call, Departure, Participant } from "./api.js" */

/** How many users are named for one cause of departure. */
const NAMED = 4;

/** @type {Record<string, string>} */
const TIMERS = {
  T1: "end of speech",
  T2: "longest turn",
  T3: "grace after a revoke",
  T4: "inactivity",
  T7: "repeat of Floor Idle",
  T8: "repeat of Floor Revoke",
  T20: "repeat of Floor Granted",
  TNG1: "wait for required members",
  TNG2: "emergency",
  TNG3: "longest call",
};

/** @param {Call} call */
export function title({ method, initiator, peer, group, kind }) {
  const target = group ? short(group) : kind === "private" ? "private call" : "server";
  return `${method === "INVITE" ? "" : `${method} `}${short(initiator ?? peer ?? "")} → ${target}`;
}

/**
 * @param {string} id
 * @returns {() => Promise<() => HTMLElement>}
 */
export function callView(id) {
  const path = `calls/${encodeURIComponent(id)}`;
  const [ladder, people] = [new LadderView(path), new Window(24)];
  const save = () => download(`${path}/pcap`, `call-${id}.pcap`).catch(report);
  return async () => {
    /** @type {?Call} */
    const call = await get(path);
    if (!call) {
      return () => h("article", {}, empty("This call is no longer in the history."));
    }
    await ladder.load(call);
    return () =>
      h(
        "article",
        { "data-key": id },
        h(
          "div.heading",
          {},
          h("h2", {}, title(call)),
          badge(call.state),
          priorityBadge(call.priority),
          h("button.button", { id: "pcap", onclick: save }, "Download pcap"),
        ),
        h("div.summary", {}, verdict(call), about(call), call.state === "live" && floor(call, people)),
        ladder.draw(call),
      );
  };
}

/** @param {Call} call */
function verdict({ state, refusal, cause, departures }) {
  const lines = causes(departures);
  const ending = refusal ? grounds(refusal) : cause && h("p.cause", {}, h("strong", {}, "Ended"), " ", cause);
  const tone = refusal || state === "failed" ? "bad" : "";
  return (ending || lines.length > 0) && h(`section.verdict.${tone}`, {}, ending, h("ul", {}, lines));
}

/**
 * A line for each cause, those who never got in first.
 *
 * @param {Departure[]} departures
 */
function causes(departures) {
  /** @type {Map<string, Set<string>>} */
  const users = new Map();
  for (const { user, had_joined, cause } of [...departures].sort((a, b) => +a.had_joined - +b.had_joined)) {
    const words = `${had_joined ? "left" : "did not join"}: ${cause}`;
    users.set(words, (users.get(words) ?? new Set()).add(user));
  }
  return [...users].map(([words, all]) => {
    const more = all.size > NAMED ? ` and ${count(all.size - NAMED)} more` : "";
    return h("li", {}, h("b", {}, [...all].slice(0, NAMED).map(short).join(", ")), `${more} ${words}`);
  });
}

/** @param {Call} call */
function about({ group, initiator, peer, kind, started, answered, ended }) {
  return facts([
    ["Group", group && h("a", { href: href("groups", group) }, group)],
    ["From", initiator ?? peer],
    ["Kind", kind],
    ["Started", clock(started)],
    ["Set-up", answered && duration(secondsBetween(started, answered))],
    ["Lasted", answered && ended && duration(secondsBetween(answered, ended))],
  ]);
}

/**
 * @param {Call} call
 * @param {Window} people
 */
function floor({ talker, queue, timers, participants }, people) {
  const { items, total } = people.cut(participants, (it) => `${it.user} ${it.anonymous_id ?? ""} ${it.state}`);
  const timer = (/** @type {Call["timers"][0]} */ { name, seconds_left }) =>
    h("span.timer", { title: TIMERS[name] }, h("b", {}, name), ` ${duration(seconds_left)} `);
  return h(
    "section.floor",
    {},
    facts([
      ["Talker", talker ? h("span.talker", { title: talker }, short(talker)) : "nobody"],
      ["Queue", queue.length > 0 ? h("ol.queue", {}, queue.map((user) => h("li", {}, named(user)))) : "empty"],
      ["Timers", timers.map(timer)],
      [`Participants (${count(participants.length)})`, [
        h("ul.people", {}, items.map(person)),
        participants.length > people.limit && h("div.tools", {}, people.searchBox("User or state"), people.pager(total)),
      ]],
    ]),
  );
}

/** @param {Participant} participant */
function person({ user, anonymous_id, state }) {
  const notes = [state !== "joined" && state, anonymous_id && "anonymous"].filter(Boolean).join(", ");
  const ids = anonymous_id ? `${user} as ${anonymous_id}` : user;
  return h(`li.${state}`, { "data-key": user, title: ids }, short(user), notes && h("i", {}, ` ${notes}`));
}
