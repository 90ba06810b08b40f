// @ts-check
// Builds elements and brings the page up to date. A string only ever becomes a
// text node or an attribute's value, so no name can turn into markup.

/** @typedef {Node | string | number | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | undefined>} Attributes */

/**
 * @param {Element} element
 * @param {Attributes} attributes Those that are false or undefined are left out.
 * @param {(Child | Child[])[]} children Those that are false or absent are left out.
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value !== undefined) element.setAttribute(name, String(value));
  }
  for (const child of children.flat()) {
    if (child || child === 0) element.append(typeof child === "number" ? String(child) : child);
  }
  return element;
}

/** @type {(tag: string, attributes?: Attributes, ...children: (Child | Child[])[]) => Element} */
export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {typeof html} */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * A name that somebody chose, kept from reordering the words around it.
 * @param {string} text
 */
export const named = (text) => html("bdi", { class: "name" }, text);

/** @param {Child[]} children */
export const strong = (...children) => html("b", {}, children);

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function byId(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) throw new Error(`the page lacks #${id}`);
  return element;
}

/**
 * Gives an element these children. It changes only what differs, so that focus,
 * selection, scrolling and a click under way survive a refresh.
 * @param {Element} element
 * @param {(Child | Child[])[]} children
 */
export function show(element, ...children) {
  matchChildren(element, html("div", {}, ...children));
}

/** @type {(old: Element, wanted: Element) => void} */
function matchChildren(old, wanted) {
  const children = [...wanted.childNodes];
  children.forEach((child, i) => {
    const present = old.childNodes[i];
    if (!present) old.append(child);
    else if (present.nodeName !== child.nodeName) present.replaceWith(child);
    else if (present instanceof Element && child instanceof Element) matchElement(present, child);
    else if (present.nodeValue !== child.nodeValue) present.nodeValue = child.nodeValue;
  });
  while (old.childNodes.length > children.length) old.lastChild?.remove();
}

/** @type {(old: Element, wanted: Element) => void} */
function matchElement(old, wanted) {
  for (const name of old.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  matchChildren(old, wanted);
}
