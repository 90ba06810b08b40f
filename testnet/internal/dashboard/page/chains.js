// @ts-check
// Each chain as a row of its newest blocks.

import { linkTo } from "./choice.js";
import { byId, html, named, show } from "./dom.js";

/** @typedef {import("./data.js").ChainView} ChainView */
/** @typedef {import("./data.js").StripBlock} StripBlock */

const panel = byId("chains", HTMLElement);

/** @type {Map<string, StripBlock[]>} What each row shows now. */
const shown = new Map();

/**
 * A row holds still under the mouse or the keyboard, or nobody could pick a block.
 * @type {(chain: ChainView, row: Element | undefined) => StripBlock[]}
 */
function blocksFor(chain, row) {
  const held = row?.querySelector(matchMedia("(hover: hover)").matches ? ".strip:hover, .strip :focus-visible" : ".strip :focus-visible");
  const before = shown.get(chain.name);
  const blocks = held && before?.length ? before.map((old) => chain.blocks.find((b) => b.height === old.height) ?? old) : chain.blocks;
  shown.set(chain.name, blocks);
  return blocks;
}

/** @type {(chain: ChainView, overview: import("./data.js").Overview) => import("./dom.js").Child} */
function remark(chain, overview) {
  /** @type {(height: number, kind: string, text: string) => Element} */
  const incident = (height, kind, text) => html("a", { class: `incident ${kind}`, href: linkTo({ chain: chain.name, height }) }, `${text} ${height}`);
  if (chain.invalid_from) return incident(chain.invalid_from, "invalid", "convicted at");
  if (chain.first_unavailable) return incident(chain.first_unavailable, "unavailable", "stuck at");
  if (chain.wait?.stalled) return incident(chain.wait.next, "unavailable", "stuck at");
  const producer = overview.nodes.find((node) => node.chain === chain.name);
  if (!producer) return "outside producer";
  if (!producer.up) return "producer is down";
  return producer.steerable ? "takes your orders" : "honest";
}

/**
 * @param {import("./data.js").Overview} overview
 * @param {ChainView} current
 * @param {number} height Of the block that is shown below.
 */
export function showChains(overview, current, height) {
  show(byId("witness", HTMLElement), current.witness && ["As ", named(current.witness), " sees them. Pick a block to look inside."]);
  show(panel, overview.chains.map((chain, i) => {
    const tiles = blocksFor(chain, panel.children[i]).map((block) => {
      const label = `Block ${block.height}: ${block.status}`;
      return html("a", {
        class: `tile ${block.status}`, href: linkTo({ chain: chain.name, height: block.height }),
        title: label, "aria-label": label, "aria-current": chain === current && block.height === height,
      }, html("small", {}, block.height < 1000 ? block.height : `’${String(block.height).slice(-2)}`));
    });
    return html("div", { class: "chain", "data-chain": chain.name },
      html("div", { class: "chain-label" },
        html("a", { href: linkTo({ chain: chain.name, height: 0 }), title: chain.name, "aria-current": chain === current }, named(chain.name)),
        html("small", {}, remark(chain, overview))),
      html("div", { class: "strip" }, tiles.length ? tiles : html("p", { class: "aside" }, chain.witness ? "No blocks yet" : "No node that is up follows it")));
  }));
}
