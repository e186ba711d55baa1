// Keeps one view on the screen, and fresh.

import { Problem, request } from "./api.js";
import { find, patch } from "./dom.js";

/**
 * Fetches what it needs, and returns what draws it.
 *
 * @typedef {() => Promise<() => Node[]>} View
 */

/** Timers, queues and counts change without an event, so they are fetched this often. */
const POLL_MS = 1000;
/** The least rest between two fetches that events ask for. */
const REST_MS = 200;

/** @type {View} */
let view = async () => () => [];
/** @type {() => Node[]} */
let draw = () => [];
/** Counts the user's wishes, so that the answer to an earlier one is not shown. */
let wish = 0;
let isStale = false;
let wake = () => {};

/** @param {View} next */
export function show(next) {
  view = next;
  refresh();
}

/** Fetches and draws at once. */
export function refresh() {
  wish += 1;
  wake();
}

/** Draws from what has been fetched. */
export function redraw() {
  patch(find("main"), draw());
}

/** @param {?unknown} error Null when all is well. */
export function report(error) {
  const link = find("#link");
  const trouble = error instanceof Problem ? error.message : "No connection to the server";
  const words = error === null ? "Live" : trouble;
  link.className = error === null ? "good" : "bad";
  if (link.textContent !== words) {
    link.textContent = words;
  }
}

/**
 * Ends early on a call of `refresh`.
 *
 * @param {number} milliseconds
 * @returns {Promise<void>}
 */
function rest(milliseconds) {
  return new Promise((resolve) => {
    wake = resolve;
    setTimeout(resolve, milliseconds);
  });
}

/** One fetch at a time, and the slower the server answers, the less often it is asked. */
export async function keepFresh() {
  for (;;) {
    const [own, start] = [wish, performance.now()];
    isStale = false;
    try {
      const next = await view();
      if (own === wish) {
        draw = next;
        redraw();
      }
      report(null);
    } catch (error) {
      report(error);
    }
    const end = performance.now();
    const earliest = end + Math.min(2 * (end - start), 5 * POLL_MS);
    while (own === wish) {
      await rest(REST_MS);
      const now = performance.now();
      if (!document.hidden && now >= earliest && (isStale || now >= end + POLL_MS)) {
        break;
      }
    }
  }
}

/** Any event makes the view stale. A hidden tab lets go, since a browser has few connections. */
export async function followEvents() {
  let stream = new AbortController();
  document.addEventListener("visibilitychange", () => stream.abort());
  for (;;) {
    stream = new AbortController();
    try {
      const reader = document.hidden ? null : (await request("events", {}, stream.signal)).body?.getReader();
      while (reader && !(await reader.read()).done) {
        isStale = true;
      }
    } catch {
      // The polling goes on, and reports a server that is gone.
    }
    await new Promise((resolve) => setTimeout(resolve, 2 * POLL_MS));
  }
}
