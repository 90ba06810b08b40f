// @ts-check
// What the reader is looking at. It lives in the URL's fragment, so that links
// and the back button work.

/**
 * @typedef {object} Choice
 * @property {string} chain Empty for the first.
 * @property {number} height 0 to follow the newest block.
 * @property {string} node Through whose eyes to look; empty for any light node.
 */

/** @returns {Choice} */
export function chosen() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  const height = Number(fragment.get("height"));
  return {
    chain: fragment.get("chain") ?? "",
    height: Number.isSafeInteger(height) && height > 0 ? height : 0,
    node: fragment.get("node") ?? "",
  };
}

/** @param {Partial<Choice>} change */
export function linkTo(change) {
  const fragment = new URLSearchParams();
  for (const [name, value] of Object.entries({ ...chosen(), ...change })) {
    if (value) fragment.set(name, String(value));
  }
  return `#${fragment.toString() || "newest"}`; // a bare "#" would scroll to the top
}

/** @param {Partial<Choice>} change */
export function choose(change) {
  location.hash = linkTo(change);
}
