// The server's API. /api/v1/openapi.json explains each field.

import { find } from "./dom.js";

/**
 * @typedef {{status: number, reason: string, warning: ?string, clause: string, cause: string}} Refusal
 * @typedef {{user: string, anonymous_id: ?string, state: string}} Participant
 * @typedef {{at: string, user: string, had_joined: boolean, cause: string}} Departure
 * @typedef {{id: string, state: string, method: string, kind: ?string, group: ?string,
 *   initiator: ?string, peer: ?string, started: string, answered: ?string, ended: ?string,
 *   cause: ?string, refusal: ?Refusal, departures: Departure[], priority: ?string,
 *   participants: Participant[], talker: ?string, queue: string[],
 *   timers: {name: string, seconds_left: number}[]}} Call
 * @typedef {{at: string, kind: string, direction: string, party: string, peer: string,
 *   label: string, gist: string, text: string, repeat: boolean, refusal: ?Refusal}} Step
 * @typedef {{parties: string[], total: number, cut: boolean, steps: Step[]}} Ladder
 * @typedef {{id: string, kind: string, source: string, disabled: boolean, member_count: number,
 *   affiliated_count: number, priority: string, raised_by: string[], emergency_ends: ?string,
 *   alerts: {user: string, organization: ?string, since: string}[], call: ?string,
 *   constituents: string[], part_of: ?string}} Group
 * @typedef {{id: string, affiliated: boolean, clients: string[]}} Member
 * @typedef {Group & {members: Member[], definition: Record<string, unknown>}} GroupDetail
 * @typedef {{peer: string, rule: string, clause: string, count: number, at: string,
 *   detail: string, call_id: string}} Deviation
 * @typedef {Record<string, string | number>} Query
 */

/**
 * @template T
 * @typedef {{items: T[], total: number}} Page
 */

/** The server's answer was an error. */
export class Problem extends Error {
  /**
   * @param {number} status
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** @type {?Promise<void>} */
let asking = null;

/** The token stays with this tab, and travels only in a header. */
function askForToken() {
  const dialog = /** @type {HTMLDialogElement} */ (find("dialog"));
  const input = /** @type {HTMLInputElement} */ (find("#token"));
  asking ??= new Promise((resolve) => {
    find("#wrong").hidden = !sessionStorage.getItem("token");
    dialog.onclose = () => {
      sessionStorage.setItem("token", input.validity.valid ? input.value.trim() : "");
      [input.value, asking] = ["", null];
      resolve();
    };
    dialog.showModal();
  });
  return asking;
}

/**
 * @param {string} path Below /api/v1/.
 * @param {Query} query Empty values are left out.
 * @param {?AbortSignal} signal
 * @returns {Promise<Response>}
 */
export async function request(path, query = {}, signal = null) {
  const set = Object.entries(query).flatMap(([key, value]) => (value ? [[key, `${value}`]] : []));
  for (;;) {
    const token = sessionStorage.getItem("token");
    const response = await fetch(`api/v1/${path}?${new URLSearchParams(set)}`, {
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal,
    });
    if (response.ok) {
      return response;
    } else if (response.status !== 401) {
      throw new Problem(response.status, (await response.json()).detail);
    } else if (token === sessionStorage.getItem("token")) {
      await askForToken();
    }
  }
}

/**
 * @template T
 * @param {string} path
 * @param {Query} query
 * @returns {Promise<Page<T>>}
 */
export async function list(path, query = {}) {
  const response = await request(path, query);
  return { items: await response.json(), total: Number(response.headers.get("X-Total-Count")) };
}

/**
 * @template T
 * @param {string} path
 * @param {Query} query
 * @returns {Promise<?T>} Null if there is no such thing.
 */
export async function get(path, query = {}) {
  try {
    return await (await request(path, query)).json();
  } catch (error) {
    if (error instanceof Problem && [400, 404].includes(error.status)) {
      return null;
    }
    throw error;
  }
}

/**
 * Saves a file. A plain link could not carry the token.
 *
 * @param {string} path
 * @param {string} name
 */
export async function download(path, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await request(path)).blob());
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
