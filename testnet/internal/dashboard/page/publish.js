// @ts-check
// The form that publishes a file as a blob.

import { choose, chosen, linkTo } from "./choice.js";
import { blobURL, postBlob } from "./data.js";
import { byId, html, named, show } from "./dom.js";
import { messageOf, size } from "./words.js";

const noiseSize = 2_000_000;

const form = byId("publish", HTMLFormElement);
const select = byId("publish-chain", HTMLSelectElement);
const note = byId("publish-note", HTMLElement);

let maxSize = Infinity;

function noise() {
  const most = 65_536; // that one call fills
  const bytes = new Uint8Array(Math.min(noiseSize, maxSize));
  for (let at = 0; at < bytes.length; at += most) crypto.getRandomValues(bytes.subarray(at, at + most));
  return new File([bytes], "noise.bin");
}

/** @param {File} file */
async function publish(file) {
  const buttons = form.querySelectorAll("button");
  for (const button of buttons) button.disabled = true;
  note.classList.remove("failed");
  show(note, "Waiting for the next block…");
  try {
    // A browser that is refused in mid-upload reports only a broken connection.
    if (file.size > maxSize) throw new Error(`The file has ${size(file.size)}, and a block takes at most ${size(maxSize)}.`);
    const { id, chain, height } = await postBlob(select.value, byId("namespace", HTMLInputElement).value, file);
    show(note, named(file.name), " is in ", html("a", { href: linkTo({ chain, height }) }, `block ${height}`), ". ",
      html("a", { href: blobURL(id, chosen().node), download: file.name }, "Read it back"), " through a node, by its id:", html("code", {}, id));
    choose({ chain, height });
  } catch (error) {
    note.classList.add("failed");
    show(note, messageOf(error));
  }
  for (const button of buttons) button.disabled = false;
}

/** @param {import("./data.js").Overview} overview */
export function showPublish(overview) {
  maxSize = overview.max_blob_size;
  show(select, overview.nodes.filter((node) => node.chain).map(({ chain }) => html("option", { value: chain }, chain)));
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const file = byId("file", HTMLInputElement).files?.[0];
  if (file) publish(file);
});
byId("random", HTMLButtonElement).addEventListener("click", () => publish(noise()));
