// How each peer has departed from the standards.

import { list } from "./api.js";
import { h } from "./dom.js";
import { Window, clock, count, empty } from "./parts.js";

/** @import { Deviation, Page } from "./api.js" */
/** @import { View } from "./screen.js" */

const shown = new Window(200);

/** @returns {View} */
export function deviationsView() {
  return async () => {
    /** @type {Page<Deviation>} */
    const all = await list("deviations");
    const { items, total } = shown.cut(all.items, (it) => `${it.peer} ${it.rule} ${it.clause} ${it.detail}`);
    const peers = [...new Set(items.map(({ peer }) => peer))];
    const columns = ["Rule", "Clause", "What the peer did last", "Times", "Last", "Call-ID"];
    return () => [
      h(
        "article.page",
        { "data-key": "deviations" },
        h("div.heading", {}, h("h2", {}, "Deviations"), shown.searchBox("Peer, rule or clause"), shown.pager(total)),
        total === 0
          ? empty(all.items.length > 0 ? "Nothing matches." : "No peer has departed from the standards.")
          : h(
              "table",
              {},
              h("thead", {}, h("tr", {}, columns.map((name) => h("th", {}, name)))),
              peers.map((peer) =>
                h(
                  "tbody",
                  { "data-key": peer },
                  h("tr", {}, h("th.peer", { colspan: `${columns.length}`, scope: "rowgroup" }, peer)),
                  items.filter((it) => it.peer === peer).map(row),
                ),
              ),
            ),
      ),
    ];
  };
}

/** @param {Deviation} deviation */
function row({ rule, clause, detail, count: times, at, call_id }) {
  return h(
    "tr",
    { "data-key": rule },
    h("td.tight", {}, h("span.badge.warn", {}, rule)),
    h("td.tight", {}, clause),
    h("td", {}, detail),
    h("td.tight", {}, count(times)),
    h("td.tight", {}, clock(at)),
    h("td", {}, h("a", { href: `#/calls?${new URLSearchParams({ search: call_id })}` }, call_id)),
  );
}
