// The pieces that several views are made of.

import { h } from "./dom.js";
import { refresh } from "./screen.js";

/** @import { Child } from "./dom.js" */
/** @import { Refusal } from "./api.js" */

/** @param {string} id `sip:alice@example.org` gives `alice`. */
export function short(id) {
  return /^(?:sips?|tel):([^@;]+)/.exec(id)?.[1] ?? id;
}

/** @param {string} id */
export function named(id) {
  return h("span.name", { title: id }, short(id));
}

/** @param {number} number */
export function count(number) {
  return number.toLocaleString("en");
}

/** @param {string} time The date is given unless it is today. */
export function clock(time) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? date.toLocaleTimeString("sv") : date.toLocaleString("sv");
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 1) {
    return `${Math.max(0, Math.round(seconds * 1000))} ms`;
  } else if (seconds < 60) {
    return `${Math.floor(seconds)} s`;
  }
  const minutes = Math.floor(seconds / 60);
  return minutes < 60 ? `${minutes} min ${Math.floor(seconds % 60)} s` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/**
 * @param {string} from
 * @param {string} to
 */
export function secondsBetween(from, to) {
  return (Date.parse(to) - Date.parse(from)) / 1000;
}

/**
 * @param {string} view
 * @param {string} id
 */
export function href(view, id) {
  return `#/${view}/${encodeURIComponent(id)}`;
}

/** @type {Record<string, string>} */
const TONES = {
  live: "good",
  failed: "bad",
  refused: "bad",
  emergency: "alarm",
  "imminent-peril": "warn",
};

/**
 * @param {string} word
 * @param {string} tone
 */
export function badge(word, tone = TONES[word] ?? "") {
  return h(`span.badge.${tone}`, {}, word.replace("-", " "));
}

/** @param {?string} priority */
export function priorityBadge(priority) {
  return priority !== null && priority !== "normal" && badge(priority);
}

/** @param {...Child} words */
export function empty(...words) {
  return h("p.empty", {}, words);
}

/** @param {[string, Child | Child[]][]} rows One without a value is left out. */
export function facts(rows) {
  const known = rows.filter(([, value]) => [value].flat().some(Boolean));
  return h("dl.facts", {}, known.map(([name, value]) => h("div", { "data-key": name }, h("dt", {}, name), h("dd", {}, value))));
}

/** @param {Refusal} refusal */
export function grounds({ status, reason, cause, warning, clause }) {
  return h(
    "div.grounds",
    {},
    h("p.cause", {}, h("strong", {}, `${status} ${reason}`), " ", cause),
    h("p.clause", {}, h("b", {}, clause), warning && h("span", {}, `Warning ${warning}`)),
  );
}

/**
 * One entry of a list that the arrow keys move through. Tab stops at only one of them.
 *
 * @param {string} key
 * @param {boolean} isCurrent
 * @param {boolean} isTabStop
 */
export function item(key, isCurrent, isTabStop) {
  return {
    "data-key": key,
    "data-item": true,
    "aria-current": isCurrent && "true",
    tabindex: isTabStop ? "0" : "-1",
  };
}

/** Which part of a long list is shown. */
export class Window {
  search = "";
  offset = 0;

  /** @param {number} limit */
  constructor(limit) {
    this.limit = limit;
  }

  query() {
    return { search: this.search, offset: this.offset, limit: this.limit };
  }

  /**
   * Does to a list that is all here what the server does to the others.
   *
   * @template T
   * @param {T[]} all
   * @param {(item: T) => string} text
   */
  cut(all, text) {
    const wanted = this.search.trim().toLowerCase();
    const found = all.filter((one) => text(one).toLowerCase().includes(wanted));
    return { items: found.slice(this.offset, this.offset + this.limit), total: found.length };
  }

  /** @param {string} label */
  searchBox(label) {
    return h("input.search", {
      type: "search",
      placeholder: label,
      "aria-label": label,
      value: this.search,
      oninput: (event) => {
        [this.search, this.offset] = [/** @type {HTMLInputElement} */ (event.target).value, 0];
        refresh();
      },
    });
  }

  /** @param {number} total */
  pager(total) {
    const last = Math.max(0, Math.ceil(total / this.limit) - 1) * this.limit;
    /** @type {(label: string, sign: string, offset: number) => HTMLElement} */
    const button = (label, sign, offset) => {
      const onclick = () => {
        this.offset = offset;
        refresh();
      };
      const isIdle = offset === this.offset;
      return h("button", { "aria-label": label, title: label, "aria-disabled": `${isIdle}`, onclick }, sign);
    };
    const [first, end] = [Math.min(this.offset + 1, total), Math.min(this.offset + this.limit, total)];
    return (
      (last > 0 || this.offset > 0) &&
      h(
        "div.pager",
        {},
        button("First page", "«", 0),
        button("Previous page", "‹", Math.max(0, Math.min(last, this.offset - this.limit))),
        h("span", {}, `${count(first)}–${count(end)} of ${count(total)}`),
        button("Next page", "›", Math.min(last, this.offset + this.limit)),
        button("Last page", "»", last),
      )
    );
  }
}

/**
 * @param {string} label
 * @param {boolean} isOn
 * @param {() => void} flip
 */
export function toggle(label, isOn, flip) {
  const onclick = () => {
    flip();
    refresh();
  };
  return h("button.toggle", { "aria-pressed": `${isOn}`, onclick }, label);
}
