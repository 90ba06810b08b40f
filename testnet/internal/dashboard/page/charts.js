// @ts-check
// The pictures of a block: its grid of chunks, and bars.

import { html, svg } from "./dom.js";
import { count, number } from "./words.js";

/** @typedef {"unsampled" | "verified" | "awaited" | "missing"} ChunkState */

/** Cells are drawn on a lattice of this pitch. */
const pitch = 20;

/** @type {Record<ChunkState, (x: number, y: number) => string>} Each state has a shape, not only a colour. */
const signs = {
  unsampled: () => "",
  verified: (x, y) => `M${x + 6} ${y + 10.5}l2.8 2.8 5.2-6`,
  awaited: (x, y) => `M${x + 7} ${y + 10}h6`,
  missing: (x, y) => `M${x + 6.5} ${y + 6.5}l7 7m0-7-7 7`,
};

/**
 * Draws the chunks from first up to end. All cells that look alike share a path,
 * so that 16,384 of them cost the browser no more than a few.
 * @param {{first: number, end: number, across: number}} range
 * @param {(index: number) => ChunkState} stateOf
 * @param {Set<number>} own The samples of the node that the reader looks through.
 */
function cells({ first, end, across }, stateOf, own) {
  /** @type {Map<string, {squares: string, signs: string, count: number}>} By class. */
  const paths = new Map();
  for (let index = first; index < end; index++) {
    const x = ((index - first) % across) * pitch, y = Math.floor((index - first) / across) * pitch;
    const state = stateOf(index), look = own.has(index) ? `own ${state}` : state;
    const path = paths.get(look) ?? { squares: "", signs: "", count: 0 };
    path.squares += `M${x + 4.5} ${y + 1.5}h11a3 3 0 0 1 3 3v11a3 3 0 0 1-3 3h-11a3 3 0 0 1-3-3v-11a3 3 0 0 1 3-3z`;
    path.signs += signs[state](x, y);
    path.count++;
    paths.set(look, path);
  }
  const summary = [...paths].map(([look, path]) => `${path.count} ${look}`).join(", ");
  return svg("svg", { class: "cells", viewBox: `0 0 ${across * pitch} ${Math.ceil((end - first) / across) * pitch}`, role: "img", "aria-label": summary },
    [...paths].map(([look, path]) => svg("g", { class: `chunks ${look}` }, svg("path", { class: "cell", d: path.squares }), svg("path", { class: "sign", d: path.signs }))));
}

/**
 * @param {number} k
 * @param {number} n
 * @param {(index: number) => ChunkState} stateOf
 * @param {Set<number>} own
 */
export function grid(k, n, stateOf, own) {
  const wide = Math.max(32, 2 ** Math.ceil(Math.log2(2 * n) / 2));
  const across = matchMedia("(max-width: 640px)").matches ? wide / 2 : wide;
  return html("div", { class: "grid" },
    html("p", { class: "caption" }, `The block itself: ${count(k, "chunk")}`),
    cells({ first: 0, end: k, across }, stateOf, own),
    html("p", { class: "caption" }, `Its erasure code: ${number(n - k)} more`),
    cells({ first: k, end: n, across }, stateOf, own));
}

/**
 * One cell, for the legend.
 * @type {(state: ChunkState, isOwn?: boolean) => Element}
 */
export const swatch = (state, isOwn = false) => html("span", { class: "swatch", "aria-hidden": true },
  cells({ first: 0, end: 1, across: 1 }, () => state, new Set(isOwn ? [0] : [])));

/** @type {(part: number, whole: number) => string} */
const extent = (part, whole) => `${Math.min(100, (100 * part) / (whole || 1))}%`;

/** @type {(part: number, whole: number, kind: string, tick?: number) => Element} */
export const bar = (part, whole, kind, tick) => svg("svg", { class: "bar", "aria-hidden": true },
  svg("rect", { class: "track", width: "100%", height: "100%", rx: 3 }),
  svg("rect", { class: `fill ${kind}`, width: extent(part, whole), height: "100%", rx: 3 }),
  tick !== undefined && svg("line", { x1: extent(tick, whole), x2: extent(tick, whole), y1: -8, y2: 18 }));

/**
 * How many distinct chunks are held, against the k that it takes.
 * @type {(held: number, k: number) => Element}
 */
export function gauge(held, k) {
  const scale = Math.max(2 * k, Math.min(4 * k, 1.2 * held)), at = extent(k, scale);
  return svg("svg", { class: "gauge", role: "img", "aria-label": `${held} chunks held, ${k} needed` },
    svg("rect", { class: "track", y: 22, width: "100%", height: 16, rx: 3 }),
    svg("rect", { class: held >= k ? "fill enough" : "fill short", y: 22, width: extent(held, scale), height: 16, rx: 3 }),
    svg("line", { x1: at, x2: at, y1: 17, y2: 43 }),
    svg("text", { x: at, y: 12 }, `k = ${number(k)} needed`));
}
