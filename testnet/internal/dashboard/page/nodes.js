// @ts-check
// The nodes by role, each with its verdict on the chosen block.

import { linkTo } from "./choice.js";
import { byId, html, named, show } from "./dom.js";
import { count } from "./words.js";

/** @type {[import("./data.js").Role, string, string][]} */
const roles = [
  ["light", "Light nodes", "download only their samples"],
  ["custodian", "Custodians", "sample, and store chunks for others"],
  ["full", "Full nodes", "run whole blocks, and prove fraud"],
  ["producer", "Producers", "make the blocks of one chain each"],
];

/**
 * @param {import("./data.js").NodeView[]} nodes
 * @param {import("./data.js").Verdict[]} verdicts
 * @param {string} witness
 */
export function showNodes(nodes, verdicts, witness) {
  const statuses = new Map(verdicts.map((verdict) => [verdict.node, verdict.status]));
  /** @param {import("./data.js").NodeView} node */
  const chip = (node) => {
    const status = statuses.get(node.name);
    const facts = node.up ? [status && `calls block ${verdicts[0].height} ${status}`, count(node.peers, "peer"), node.api] : ["does not answer", node.api];
    return html("a", {
      class: node.up ? "node" : "node down", href: node.up && linkTo({ node: node.name, ...(node.chain && { chain: node.chain, height: 0 }) }),
      title: `${node.name}: ${facts.filter(Boolean).join(", ")}`, "aria-current": node.name === witness,
    },
    html("i", { class: `mark ${status ?? "none"}`, role: "img", "aria-label": status ?? "no verdict" }),
    named(node.chain || node.name), html("small", {}, node.up ? count(node.peers, "peer") : "down"));
  };
  show(byId("nodes", HTMLElement), roles.map(([role, title, job]) => {
    const group = nodes.filter((node) => node.role === role);
    return group.length > 0 && html("div", { class: "role" }, html("p", {}, html("b", {}, title), " ", job), html("div", { class: "node-list" }, group.map(chip)));
  }), html("p", { class: "aside" }, "The sign is each node’s verdict on the chosen block."));
}
