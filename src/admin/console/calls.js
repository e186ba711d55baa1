// The live and the recent calls, beside the one that is open.

import { list } from "./api.js";
import { callView, title } from "./call.js";
import { h } from "./dom.js";
import { Window, badge, clock, count, empty, href, item, priorityBadge, short, toggle } from "./parts.js";

/** @import { Call, Page } from "./api.js" */
/** @import { View } from "./screen.js" */

const [live, recent] = [new Window(20), new Window(50)];
let onlyProblems = false;

/**
 * @param {string} id The call that is open. Without one, it is the first in the list.
 * @param {URLSearchParams} query
 * @returns {View}
 */
export function callsView(id, query) {
  if (query.has("search")) {
    [recent.search, recent.offset, onlyProblems] = [query.get("search") ?? "", 0, false];
  }
  let open = id ? callView(id) : null;
  return async () => {
    if (live.search !== recent.search) {
      [live.search, live.offset] = [recent.search, 0];
    }
    /** @type {[Page<Call>, Page<Call>]} */
    const [now, past] = await Promise.all([
      list("calls", live.query()),
      list("history", { ...recent.query(), state: onlyProblems ? "failed,refused" : "" }),
    ]);
    const ids = [...now.items, ...past.items].map((call) => call.id);
    if (!open && ids[0]) {
      id = ids[0];
      open = callView(id);
    }
    const detail = await open?.();
    const tabStop = ids.includes(id) ? id : ids[0];
    const rows = (/** @type {Call[]} */ calls) => calls.map((call) => row(call, call.id === id, call.id === tabStop));
    // A call that ended between the two answers is in both.
    const going = now.items.filter((call) => past.items.every((other) => other.id !== call.id));
    return () => [
      h(
        "aside",
        { "data-key": "calls", "data-pane": true, "aria-label": "Calls" },
        h(
          "div.tools",
          {},
          recent.searchBox("Group, user or Call-ID"),
          toggle("Problems", onlyProblems, () => ([onlyProblems, recent.offset] = [!onlyProblems, 0])),
        ),
        h(
          "div.scroll",
          {},
          h("h2", {}, "Live", h("span", {}, count(now.total))),
          h("div", { id: "live" }, rows(going), now.total === 0 && empty("None"), live.pager(now.total)),
          h("h2", {}, "Recent", h("span", {}, count(past.total))),
          h("div", { id: "recent" }, rows(past.items), past.total === 0 && empty("None"), recent.pager(past.total)),
        ),
      ),
      detail?.() ?? h("article", {}, empty("The next call will appear here, even if it is refused.")),
    ];
  };
}

/**
 * @param {Call} call
 * @param {boolean} isOpen
 * @param {boolean} isTabStop
 */
function row(call, isOpen, isTabStop) {
  const state = call.refusal ? badge(`${call.refusal.status}`, "bad") : badge(call.state);
  return h(
    "a.row",
    { href: href("calls", call.id), ...item(call.id, isOpen, isTabStop) },
    h("span.line", {}, h("b", {}, title(call)), priorityBadge(call.priority) || state, h("time", {}, clock(call.started))),
    h("span.note", {}, gist(call)),
  );
}

/** @param {Call} call */
function gist(call) {
  if (call.state !== "live") {
    return call.refusal?.cause ?? call.cause;
  }
  const joined = call.participants.filter(({ state }) => state === "joined").length;
  const doing = call.talker ? `${short(call.talker)} talks` : call.answered ? "nobody talks" : "being set up";
  return `${count(joined)} of ${count(call.participants.length)} joined, ${doing}`;
}
