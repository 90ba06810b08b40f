// @ts-check
// The chosen block, told as the story of its sampling.

import { bar, gauge, grid, swatch } from "./charts.js";
import { linkTo } from "./choice.js";
import { blobURL, isLight } from "./data.js";
import { byId, html, named, show, strong } from "./dom.js";
import { badge, count, number, percent, size } from "./words.js";

/** @typedef {import("./data.js").Verdict} Verdict */
/** @typedef {import("./data.js").BlockView} BlockView */
/** @typedef {import("./dom.js").Child} Child */

/** @type {(title: string, ...children: (Child | Child[])[]) => Element} */
const step = (title, ...children) => html("section", { class: "step" }, html("h3", {}, title), ...children);

/**
 * The chance that s samples all land among k-1 of n chunks, in words.
 * @type {(k: number, n: number, s: number) => string}
 */
function chanceOfMissingIt(k, n, s) {
  let chance = 1;
  for (let i = 0; i < s; i++) chance *= Math.max(0, k - 1 - i) / (n - i);
  if (chance === 0) return "never";
  return `once in ${(1 / chance).toLocaleString("en", { notation: "compact", compactDisplay: "long", maximumSignificantDigits: 2 })} tries`;
}

/** @type {(own: Verdict, fraudWindow: number) => string} */
function meaning(own, fraudWindow) {
  const light = isLight(own), missing = own.missing?.length ?? 0;
  switch (own.status) {
    case "pending":
      return "has the header, and is fetching the data.";
    case "available":
      return light
        ? `has verified every sample. It accepts the block once the fraud window of ${fraudWindow / 1000} s has passed and a full node has run it.`
        : "has the whole block, and accepts it once it has run this one and all before it.";
    case "accepted":
      return light ? "verified every sample, waited out the fraud window, and heard from a full node that has run the block." : "has the whole block, and found it valid.";
    case "unavailable":
      return `${light ? `still lacks ${missing} of its ${own.samples?.length} samples` : "cannot get enough chunks"}. ` +
        "It keeps asking, and accepts nothing from here on until they come.";
    case "invalid":
      return "holds a fraud proof against this block or one before it. That is final.";
  }
}

/**
 * Why a node has not accepted a block, in the words of its rules.
 * @type {(height: number, wait: import("./data.js").Wait) => string}
 */
function why(height, { next, reason }) {
  if (next === height) return `${reason || "it is about to look at this block"}.`;
  return `blocks are accepted in order, and ${next} is next.${reason && ` ${reason[0].toUpperCase()}${reason.slice(1)}.`}`;
}

/**
 * The witness's reason, and then each other reason for which some node is stuck.
 * @param {Verdict[]} verdicts
 */
function waits(verdicts) {
  /** @type {Map<string, {nodes: string[], stalled: boolean}>} */
  const groups = new Map();
  verdicts.forEach(({ node, height, wait }, i) => {
    if (!wait || (i > 0 && !wait.stalled)) return;
    const text = why(height, wait);
    groups.set(text, { nodes: [...(groups.get(text)?.nodes ?? []), node], stalled: wait.stalled });
  });
  return html("div", { id: "waits" }, [...groups].map(([text, { nodes, stalled }]) => {
    const others = nodes.length - 1, verb = stalled ? `${others ? "are" : "is"} stuck` : others ? "wait" : "waits";
    return html("p", { class: stalled ? "wait stalled" : "wait", title: nodes.join(", ") },
      strong("Why ", named(nodes[0]), others > 0 && ` and ${count(others, "other")}`, ` ${verb}: `), text);
  }));
}

/** @type {(view: BlockView, lights: Verdict[]) => Element} */
function sampling(view, lights) {
  const [own] = view.verdicts, k = own.columns, n = own.chunks, s = lights[0]?.samples?.length;
  const verified = new Set(view.verified), lacking = new Set(view.missing);
  const overdue = new Set(lights.filter((v) => v.status !== "pending").flatMap((v) => v.missing ?? []));
  /** @type {(index: number) => import("./charts.js").ChunkState} */
  const stateOf = (index) => {
    if (verified.has(index)) return "verified";
    if (!lacking.has(index)) return "unsampled";
    return overdue.has(index) ? "missing" : "awaited";
  };
  const missing = view.missing.filter((index) => overdue.has(index)).length, awaited = lacking.size - missing;
  return step("Each light node asks for a few chunks at random",
    html("p", {}, "The block is coded into ", strong(`n = ${number(n)}`), " chunks, and ", strong(`any k = ${number(k)}`),
      " of them rebuild it. To hide even one byte, a producer must therefore hold back over three quarters of them. ",
      s ? [strong(count(s, "random sample")), ` would miss that ${chanceOfMissingIt(k, n, s)}.`] : "No light node has sampled this block."),
    grid(k, n, stateOf, new Set(own.samples)),
    html("ul", { class: "legend" },
      html("li", {}, swatch("verified"), strong(number(verified.size)), "sampled and verified"),
      html("li", { "data-missing": missing }, swatch("missing"), strong(number(missing)), "missing"),
      awaited > 0 && html("li", {}, swatch("awaited"), strong(number(awaited)), "on their way"),
      html("li", {}, swatch("unsampled"), strong(number(n - verified.size - lacking.size)), "not sampled"),
      !!own.samples?.length && html("li", {}, swatch(own.missing?.length ? stateOf(own.missing[0]) : "verified", true),
        `outlined: the ${own.samples.length} of`, named(own.node))));
}

/** @type {(view: BlockView, lights: Verdict[]) => Element} */
function coverage(view, lights) {
  const k = view.verdicts[0].columns, held = view.verified.length;
  const rescuer = view.verdicts.find((v) => v.role === "full" && v.available_at && v.sources.samples > 0);
  let upshot = "A full node could rebuild the block from those alone, even if the producer vanished.";
  if (held < k) {
    upshot = view.missing.length > 0
      ? `That is ${number(k - held)} short of k, and the other samples have not come.`
      : `That is ${number(k - held)} short of k: it takes more light nodes to rebuild a block this large from samples alone.`;
  }
  return step(held < k ? "Together, their samples fall short" : "Together, their samples can rebuild it",
    html("p", { class: "figure" }, strong(number(held)), ` distinct ${held === 1 ? "chunk" : "chunks"} on ${count(lights.length, "light node")}`),
    gauge(held, k),
    html("p", {}, upshot, rescuer && [" ", named(rescuer.node), ` did rebuild it, with ${count(rescuer.sources.samples, "chunk")} from others’ samples.`]));
}

/** @type {(own: Verdict, lights: Verdict[]) => Element} */
function cost(own, lights) {
  // A custodian may already hold some of its samples, and would flatter the mean.
  const plain = lights.filter((v) => v.role === "light"), counted = plain.length ? plain : lights;
  const mean = Math.round(counted.reduce((sum, v) => sum + v.bytes_downloaded, 0) / counted.length), scale = Math.max(mean, own.size);
  return step(mean < own.size ? "Each downloads only a part of it" : "A block this small saves nothing",
    html("p", { class: "figure" }, strong(own.size ? percent(mean, own.size) : size(mean)), own.size ? " of the block’s size" : " for an empty block"),
    html("div", { class: "bars" },
      html("span", {}, "The block"), bar(own.size, scale, "whole"), html("span", {}, size(own.size)),
      html("span", {}, "A light node"), bar(mean, scale, "enough"), html("span", {}, size(mean))),
    html("p", {}, "That is the mean, commitments included. Four times the block costs only twice the bytes: publish a large file and see."));
}

/** @param {Verdict[]} verdicts */
function table(verdicts) {
  const [own] = verdicts, scale = Math.max(own.size, ...verdicts.map((v) => v.bytes_downloaded));
  const order = ["light", "custodian", "full"];
  const rows = verdicts.filter((v) => v.role !== "producer")
    .sort((a, b) => order.indexOf(a.role) - order.indexOf(b.role) || a.node.localeCompare(b.node, "en", { numeric: true }));
  /** @param {Verdict} v */
  const got = (v) => {
    if (!isLight(v)) return v.available_at ? "all data" : "–";
    return v.samples?.length ? `${v.samples.length - (v.missing?.length ?? 0)} of ${v.samples.length}` : "–";
  };
  return html("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": "Every node’s verdict" }, html("table", {},
    html("thead", {}, html("tr", {}, ["Node", "Verdict", "Samples"].map((title) => html("th", {}, title)),
      html("th", { colspan: 2 }, "Downloaded", html("span", { class: "roomy" }, `; the line is the block’s ${size(own.size)}`)))),
    html("tbody", {}, rows.map((v) => html("tr", { "aria-current": v === own },
      html("td", {}, html("a", { href: linkTo({ node: v.node }) }, named(v.node))),
      html("td", { title: v.wait && why(v.height, v.wait) }, badge(v.status)), html("td", {}, got(v)),
      html("td", { class: "wide" }, bar(v.bytes_downloaded, scale, isLight(v) ? "enough" : "rebuilt", own.size)),
      html("td", { class: "amount" }, size(v.bytes_downloaded)))))));
}

/** @type {(contents: import("./data.js").Contents, node: string) => Element} */
function listing({ count: total, blobs }, node) {
  return html("p", { id: "contents", class: "contents" }, total ? "Blobs, by namespace:" : "It holds no blobs.",
    blobs.map((blob) => html("a", { href: blobURL(blob.id, node), download: blob.namespace || "blob", title: `Download through ${node}` },
      blob.namespace ? named(blob.namespace) : "(none)", ` ${size(blob.size)}`)),
    total > blobs.length && `and ${number(total - blobs.length)} more`);
}

/**
 * @param {object} shown
 * @param {string} shown.chain
 * @param {number} shown.height 0 if the chain has no block.
 * @param {boolean} shown.following
 * @param {number} shown.fraudWindow In milliseconds.
 * @param {BlockView} [shown.view]
 * @param {import("./data.js").Contents} [shown.contents]
 */
export function showBlock({ chain, height, following, fraudWindow, view, contents }) {
  const panel = byId("block", HTMLElement), own = view?.verdicts[0];
  const head = html("div", { class: "card-head" },
    html("h2", {}, height ? `Block ${height} of ` : "No block yet on ", named(chain)),
    own && badge(own.status),
    height > 0 && html("a", { id: "follow", class: "button", href: linkTo({ chain, height: following ? height : 0 }) }, following ? "Pause on this block" : "Follow new blocks"));
  if (!view || !own) {
    show(panel, head, height > 0 && html("p", { class: "aside" }, "No node that is up has this block. It is yet to come, or past the retention."));
    return;
  }
  const lights = view.verdicts.filter((v) => v.samples?.length && v.commitment === own.commitment);
  show(panel, head,
    html("p", { class: "meaning" }, named(own.node), " ", meaning(own, fraudWindow)),
    waits(view.verdicts),
    sampling(view, lights),
    lights.length > 0 && html("div", { class: "pair" }, coverage(view, lights), cost(own, lights)),
    table(view.verdicts),
    contents ? listing(contents, own.node) : html("p", { class: "contents" }, following && "Pause to list its blobs."));
}
