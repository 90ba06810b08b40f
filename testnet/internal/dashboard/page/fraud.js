// @ts-check
// A chain's fraud proof, explained.

import { linkTo } from "./choice.js";
import { byId, html, named, show, strong } from "./dom.js";
import { abridged, count, size } from "./words.js";

const seen = "Any node that has the headers can see this; it takes none of the block’s data.";
const run = "Samples show that a block is there, not that it is right. So full nodes rebuild and run it, and that is how one found this.";

/** @type {Record<import("./data.js").FraudView["kind"], {found: string, evidence: string, check: string}>} */
const kinds = {
  header: { found: seen, evidence: "the one header, with the producer’s signature", check: "checks the signature, and the header against the network’s rules" },
  headers: { found: seen, evidence: "two headers that cannot both be true, each signed by the producer", check: "checks both signatures, and compares the two" },
  entry: {
    found: run, evidence: "the signed header, the block’s commitments, and the one bad entry with proof that it is in the block",
    check: "checks that the entry is in the block, and fails to decode it",
  },
  record: {
    found: run, evidence: "the signed header, the block’s commitments, the bad record with proof that it is in the block, and the accounts that it touches",
    check: "runs that one record again, and sees it fail",
  },
};

/** @param {import("./data.js").FraudView} [fraud] */
export function showFraud(fraud) {
  const panel = byId("fraud", HTMLElement);
  panel.hidden = !fraud;
  if (!fraud) {
    show(panel);
    return;
  }
  const { found, evidence, check } = kinds[fraud.kind];
  /** @type {(title: string, ...text: import("./dom.js").Child[]) => Element} */
  const stage = (title, ...text) => html("li", {}, html("h3", {}, title), html("p", {}, text));
  show(panel,
    html("div", { class: "card-head" },
      html("h2", {}, named(fraud.chain), " is convicted at ", html("a", { href: linkTo({ chain: fraud.chain, height: fraud.height }) }, `block ${fraud.height}`)),
      html("a", { class: "button", href: fraud.url, target: "_blank", rel: "noreferrer" }, "Open the proof")),
    html("p", { class: "reason", title: fraud.reason }, abridged(fraud.reason)),
    html("ol", { class: "stages" },
      stage("Found", found),
      stage("Proven", "The proof has ", strong(size(fraud.proof_size)), `, for a block of ${size(fraud.block_size)}: ${evidence}.`),
      stage("Checked", `Each light node ${check}, trusting nobody. `,
        strong(`${fraud.convinced} of ${count(fraud.lights, "light node")}`), " now reject this block and all after it.")));
}
