// @ts-check
// The buttons that make a demo producer misbehave.

import { choose } from "./choice.js";
import { postOrder } from "./data.js";
import { byId, html, named, show } from "./dom.js";
import { messageOf } from "./words.js";

const select = byId("mischief-chain", HTMLSelectElement);
const note = byId("mischief-note", HTMLElement);
const buttons = [...byId("acts", HTMLElement).querySelectorAll("button")];

/** @type {import("./data.js").ChainView[]} The chains whose producers take orders. */
let chains = [];
/** @type {{chain: string, act: string, before: Record<string, string>} | undefined} An order whose block is yet to be made. */
let awaited;
let sending = false;
let failure = "";

/** @param {import("./data.js").ChainView} [chain] */
const withholds = (chain) => Object.values(chain?.orders?.plan ?? {}).includes("withhold");

/** @type {(chain?: import("./data.js").ChainView) => import("./dom.js").Child[]} */
function situation(chain) {
  if (failure) return [failure];
  if (!chain) return ["That producer is down."];
  if (chain.invalid_from) return [named(chain.name), " is convicted for good. For a fresh one, start the testnet in a new directory."];
  if (chain.orders?.next) return ["Ordered. Waiting for its next block…"];
  return withholds(chain) ? ["It is withholding. Release the chunks, and the chain recovers."] : [];
}

function update() {
  const chain = chains.find(({ name }) => name === select.value);
  for (const button of buttons) {
    button.disabled = sending || !chain || (button.value === "release" ? !withholds(chain) : chain.invalid_from > 0 || !!chain.orders?.next);
  }
  note.classList.toggle("failed", !!failure);
  show(note, situation(chain));
}

/** Turns to the spoiled block, once there is one. */
function followOrder() {
  if (!awaited) return;
  const { chain, act, before } = awaited;
  const plan = chains.find(({ name }) => name === chain)?.orders?.plan ?? {};
  const height = Object.keys(plan).find((at) => plan[at] === act && before[at] !== act);
  if (height) {
    awaited = undefined;
    choose({ chain, height: Number(height) });
  }
}

/** @param {string} act */
async function order(act) {
  const chain = chains.find(({ name }) => name === select.value);
  if (!chain) return;
  const before = chain.orders?.plan ?? {};
  [sending, failure] = [true, ""];
  update();
  try {
    chain.orders = await postOrder(chain.name, act);
    awaited = act === "release" ? undefined : { chain: chain.name, act, before };
  } catch (error) {
    failure = messageOf(error);
  }
  sending = false;
  update();
}

/** @param {import("./data.js").Overview} overview */
export function showMischief(overview) {
  chains = overview.chains.filter((chain) => chain.orders);
  // Last first, since that is where the testnet lists the chain to play with.
  show(select, overview.nodes.filter((node) => node.steerable).reverse().map(({ chain }) => html("option", { value: chain }, chain)));
  followOrder();
  update();
}

for (const button of buttons) button.addEventListener("click", () => order(button.value));
select.addEventListener("change", () => {
  failure = "";
  update();
});
