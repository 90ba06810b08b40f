// @ts-check
// What the dashboard's routes answer, and how to ask them.

/** @typedef {"pending" | "available" | "accepted" | "unavailable" | "invalid"} Status */
/** @typedef {"producer" | "full" | "custodian" | "light"} Role */
/** @typedef {{name: string, role: Role, chain: string, api: string, steerable: boolean, up: boolean, peers: number}} NodeView */
/** @typedef {{height: number, status: Status}} StripBlock */
/** @typedef {{next: number, reason: string, stalled: boolean}} Wait */
/** @typedef {{next: string, plan: Record<string, string>}} Orders */
/**
 * @typedef {object} ChainView
 * @property {string} name
 * @property {string} witness The node that told of the chain, if any did.
 * @property {StripBlock[]} blocks
 * @property {number} invalid_from
 * @property {number} first_unavailable
 * @property {Wait} [wait]
 * @property {Orders | null} orders
 */
/** @typedef {{network: string, fraud_window_ms: number, max_blob_size: number, nodes: NodeView[], chains: ChainView[]}} Overview */
/**
 * @typedef {object} Verdict
 * @property {string} node
 * @property {Role} role
 * @property {number} height
 * @property {Status} status
 * @property {string} commitment
 * @property {number} size
 * @property {number} columns k
 * @property {number} chunks n
 * @property {string} [available_at]
 * @property {number[]} [samples]
 * @property {number[]} [missing]
 * @property {number} bytes_downloaded
 * @property {{custodians: number, holders: number, samples: number}} sources
 * @property {Wait} [wait]
 */
/** @typedef {{verdicts: Verdict[], verified: number[], missing: number[]}} BlockView */
/** @typedef {{count: number, blobs: {id: string, namespace: string, size: number}[]}} Contents */
/**
 * @typedef {object} FraudView
 * @property {string} chain
 * @property {number} height
 * @property {"header" | "headers" | "entry" | "record"} kind
 * @property {string} reason
 * @property {number} proof_size
 * @property {number} block_size
 * @property {number} lights
 * @property {number} convinced
 * @property {string} url
 */
/** @typedef {{id: string, chain: string, height: number}} Receipt */

/** How long a question may take, in milliseconds. */
const patience = 30_000;

/** @type {(path: string, options?: RequestInit) => Promise<any>} */
async function ask(path, options = { signal: AbortSignal.timeout(patience) }) {
  const response = await fetch(path, options);
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error.message);
  return answer;
}

/** @param {string} chain */
const on = (chain) => `/data/chains/${encodeURIComponent(chain)}`;
/** @param {string} node */
const through = (node) => `?${new URLSearchParams({ node })}`;

/** @type {(node: string) => Promise<Overview>} */
export const getOverview = (node) => ask(`/data/overview${through(node)}`);
/** @type {(chain: string, height: number, node: string) => Promise<BlockView>} */
export const getBlock = (chain, height, node) => ask(`${on(chain)}/blocks/${height}${through(node)}`);
/** @type {(chain: string, height: number) => Promise<Contents>} */
export const getContents = (chain, height) => ask(`${on(chain)}/blocks/${height}/contents`);
/** @type {(chain: string, node: string) => Promise<FraudView>} */
export const getFraud = (chain, node) => ask(`${on(chain)}/fraud${through(node)}`);
/** @type {(chain: string, act: string) => Promise<Orders>} */
export const postOrder = (chain, act) => ask(`${on(chain)}/mischief/${act}`, { method: "POST" });
/** @type {(chain: string, namespace: string, body: Blob) => Promise<Receipt>} */
export const postBlob = (chain, namespace, body) => ask(`${on(chain)}/blobs?${new URLSearchParams({ namespace })}`, { method: "POST", body });
/** @type {(id: string, node: string) => string} */
export const blobURL = (id, node) => `/data/blobs/${encodeURIComponent(id)}${through(node)}`;

/** @param {{role: Role}} node */
export const isLight = ({ role }) => role === "light" || role === "custodian";
