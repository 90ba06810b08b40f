// @ts-check
// Asks the dashboard's routes once a second, and hands the answers to the panels.

import { showBlock } from "./block.js";
import { showChains } from "./chains.js";
import { chosen } from "./choice.js";
import { getBlock, getContents, getFraud, getOverview } from "./data.js";
import { byId, named, show } from "./dom.js";
import { showFraud } from "./fraud.js";
import { showMischief } from "./mischief.js";
import { showNodes } from "./nodes.js";
import { showPublish } from "./publish.js";
import { messageOf } from "./words.js";

const interval = 1000;

/** Counts refreshes, so that a slow one cannot paint over a later one. */
let turn = 0;
let timer = 0;

/** @type {{key: string, contents?: import("./data.js").Contents}} */
let listed = { key: "" };

/**
 * A block's blobs take a download of the block, so they are asked for once, and
 * nothing waits for them.
 * @type {(network: string, chain: string, height: number) => import("./data.js").Contents | undefined}
 */
function contentsOf(network, chain, height) {
  const key = JSON.stringify([network, chain, height]);
  if (listed.key !== key) {
    const asked = (listed = { key });
    getContents(chain, height).then((contents) => Object.assign(asked, { contents }), () => setTimeout(() => (asked.key = ""), 5 * interval));
  }
  return listed.contents;
}

/**
 * The newest block with something to show.
 * @param {import("./data.js").StripBlock[]} blocks
 */
const newest = (blocks) => (blocks.findLast(({ status }) => status !== "pending") ?? blocks.at(-1))?.height ?? 0;

/** Returns what paints the page, so that all panels change at once. */
async function load() {
  const choice = chosen(), overview = await getOverview(choice.node);
  const chain = overview.chains.find(({ name }) => name === choice.chain) ?? overview.chains[0];
  const height = choice.height || newest(chain.blocks);
  const [view, fraud] = await Promise.all([
    height ? getBlock(chain.name, height, chain.witness) : undefined,
    chain.invalid_from ? getFraud(chain.name, chain.witness).catch(() => undefined) : undefined, // its node may just have stopped
  ]);
  return () => {
    const contents = choice.height && view?.verdicts.length ? contentsOf(overview.network, chain.name, height) : undefined;
    show(byId("pulse", HTMLElement), named(overview.network), ` · ${overview.nodes.filter((node) => node.up).length} of ${overview.nodes.length} nodes up`);
    showChains(overview, chain, height);
    showFraud(fraud);
    showBlock({ chain: chain.name, height, following: !choice.height, fraudWindow: overview.fraud_window_ms, view, contents });
    showNodes(overview.nodes, view?.verdicts ?? [], chain.witness);
    showPublish(overview);
    showMischief(overview);
  };
}

/** @param {string} message Empty if all is well. */
function report(message) {
  const trouble = byId("trouble", HTMLElement);
  trouble.hidden = !message;
  show(trouble, message);
  document.body.classList.toggle("stale", !!message);
}

async function refresh() {
  const mine = ++turn;
  clearTimeout(timer);
  try {
    const paint = await load();
    if (mine !== turn) return;
    paint();
    report("");
  } catch (error) {
    if (mine !== turn) return;
    report(`The testnet does not answer, so what you see is old. Trying again… (${messageOf(error)})`);
  }
  if (!document.hidden) timer = setTimeout(refresh, interval); // a hidden tab costs the nodes nothing
}

addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", refresh);
refresh();
