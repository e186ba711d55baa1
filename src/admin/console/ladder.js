// A call's messages as a ladder diagram, beside the one that is picked.

import { get } from "./api.js";
import { h } from "./dom.js";
import { Window, count, empty, grounds, item, secondsBetween, short } from "./parts.js";
import { redraw } from "./screen.js";

/** @import { Call, Ladder, Step } from "./api.js" */

/** How many lanes stand to the right of the server. With more parties, they all share one. */
const LANES = 4;
/** So long after its end, a call gets no more messages. */
const SETTLED_MS = 60_000;

export class LadderView {
  window = new Window(200);
  /** @type {Ladder} */
  ladder = { parties: [], total: 0, cut: false, steps: [] };
  /** The query that `ladder` answers. */
  loaded = "";
  /** @type {?number} The step that the user has picked, by its place on the page. */
  picked = null;

  /** @param {string} path The call's. */
  constructor(path) {
    this.path = path;
  }

  /** @param {Call} call */
  async load({ ended }) {
    const query = this.window.query();
    const isNew = JSON.stringify(query) !== this.loaded;
    if (isNew || !ended || Date.now() < Date.parse(ended) + SETTLED_MS) {
      this.ladder = (await get(`${this.path}/ladder`, query)) ?? this.ladder;
      [this.loaded, this.picked] = [JSON.stringify(query), isNew ? null : this.picked];
    }
  }

  /** @param {Call} call */
  draw(call) {
    const { parties, total, cut, steps } = this.ladder;
    const caller = call.initiator ?? parties[0] ?? "";
    const others = parties.filter((party) => party !== caller);
    const isShared = others.length > LANES;
    const lanes = [caller, "mcpttd", ...(isShared ? [`${count(others.length)} others`] : others)];
    const picked = this.picked ?? Math.max(0, steps.findIndex((step) => step.refusal));
    const rungs = steps.map((step, at) => {
      const lane = step.party === caller ? 0 : isShared ? 2 : 2 + others.indexOf(step.party);
      const pick = () => {
        this.picked = at;
        redraw();
      };
      return h(
        `button.rung.${step.kind}.${tone(step)}`,
        { ...item(`${at}`, at === picked, at === picked), onclick: pick, onfocus: pick, "aria-label": spoken(step) },
        h("time", {}, Math.max(0, secondsBetween(call.started, step.at)).toFixed(3)),
        arrow(step, lane),
        isShared && lane > 0 && h("span.party", {}, short(step.party)),
      );
    });
    return h(
      "div.trace",
      {},
      h(
        "section.ladder",
        { "data-pane": true, "data-lanes": `${lanes.length}`, "aria-label": "Messages" },
        h(
          "div.scroll",
          { "data-key": this.loaded },
          h("div.lanes", {}, h("time", {}, "seconds"), lanes.map((lane) => h("b", { title: lane }, short(lane)))),
          cut && h("p.cut", {}, "Earlier messages have been pushed out of the history (http.history_mb)."),
          h("div.rungs", {}, rungs),
        ),
        h("div.tools", {}, this.window.searchBox("Messages of one user"), this.window.pager(total)),
      ),
      message(steps[picked]),
    );
  }
}

/** @param {Step} step */
function tone({ kind, label, refusal, repeat }) {
  const isBad = refusal || (kind === "sip" ? /^[3-6]\d\d/ : /Deny|Revoke/).test(label);
  return repeat ? "repeat" : isBad ? "bad" : "";
}

/** @param {Step} step */
function way({ kind, direction, party }) {
  return `${kind === "deviation" ? "by" : direction === "sent" ? "to" : "from"} ${short(party)}`;
}

/** @param {Step} step */
function spoken(step) {
  return `${step.kind === "deviation" ? "Deviation " : ""}${step.label} ${way(step)}`;
}

/**
 * @param {Step} step
 * @param {number} lane The server's is 1.
 */
function arrow(step, lane) {
  const pointsLeft = (lane === 0) === (step.direction === "sent");
  const notes = [short(step.gist), step.repeat && "again"].filter(Boolean);
  const label = step.label.replace("Floor Queue Position", "Queue");
  const words = h("span.words", {}, h("b", {}, label), notes.length > 0 && ` ${notes.join(" · ")}`);
  return h(`span.arrow.${pointsLeft ? "left" : "right"}`, { "data-lane": `${lane}` }, words);
}

/** @param {Step | undefined} step */
function message(step) {
  if (!step) {
    return h("section.message", {}, empty("No messages"));
  }
  return h(
    "section.message",
    { "aria-label": "Message" },
    h("h3", {}, spoken(step), h("span", {}, step.peer)),
    step.refusal && h("div.verdict.bad", {}, grounds(step.refusal)),
    step.kind === "deviation" && h("p.clause", {}, h("b", {}, step.gist)),
    h("pre", { tabindex: "0", "data-key": `${step.at} ${step.label} ${step.party}` }, marked(step)),
  );
}

/**
 * Makes the start line and the names of the fields stand out.
 *
 * @param {Step} step
 */
function marked({ kind, text }) {
  if (kind === "deviation") {
    return [text];
  }
  const [first = "", ...rest] = text.replaceAll("\r\n", "\n").split(/(?<=\n)/);
  const lines = rest.flatMap((line) => {
    const name = /^([A-Za-z][\w' -]*:|[a-z]=)/.exec(line)?.[0];
    return name ? [h("i", {}, name), line.slice(name.length)] : [line];
  });
  return [h("b", {}, first), ...lines];
}
