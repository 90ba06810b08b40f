// @ts-check
// Numbers and verdicts as people read them.

import { html } from "./dom.js";

/** @param {number} value */
export const number = (value) => value.toLocaleString("en");

/** @type {(value: number, noun: string) => string} */
export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

/**
 * In decimal units, like the commands.
 * @param {number} bytes
 */
export function size(bytes) {
  if (bytes < 1e3) return `${bytes}\u00a0B`;
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)}\u00a0kB` : `${(bytes / 1e6).toFixed(1)}\u00a0MB`;
}

/** @type {(part: number, whole: number) => string} */
export function percent(part, whole) {
  const share = (100 * part) / whole;
  return `${share.toFixed(share < 10 ? 1 : 0)}%`;
}

/**
 * Cuts long hex down to what tells two values apart.
 * @param {string} text
 */
export const abridged = (text) => text.replace(/(0x[0-9a-f]{6})[0-9a-f]{20,}([0-9a-f]{4})/g, "$1…$2");

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/**
 * A status as a sign and a word, so that it never rests on colour.
 * @param {import("./data.js").Status} status
 */
export const badge = (status) => html("span", { class: "badge" }, html("i", { class: `mark ${status}` }), status);
