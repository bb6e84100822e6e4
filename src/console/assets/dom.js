// Building elements and updating the page. A string only ever becomes a text node or an attribute's value.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | false | null | undefined>} Attributes */

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
export const input = (id) => /** @type {HTMLInputElement} */ (byId(id));

/** @type {(element: Element, attributes: Attributes, children: Child[]) => Element} */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) element.setAttribute(name, String(value));
  }
  for (const child of children) if (child) element.append(child);
  return element;
}

/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => Element} */
export const h = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {typeof h} */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @type {(title: string, advice: string, ...more: Child[]) => Element} */
export const empty = (title, advice, ...more) =>
  h("div", { class: "empty" }, h("strong", {}, title), h("p", {}, advice), ...more);

/** @type {(content: Blob, name: string) => void} */
export function download(content, name) {
  // With its own type, a customer's file could run as a page of ours.
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * Gives `target` these children by changing only what differs, so that focus, selection and scrolling survive a
 * refresh. An element with a `data-key` is only ever reused for the same key. One with `data-own` is left as it is.
 * @type {(target: Element, ...children: Child[]) => void}
 */
export function show(target, ...children) {
  const focused = document.activeElement;
  matchChildren(target, h("div", {}, ...children));
  // Moving an element takes its focus away.
  if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

/** @param {Node} node */
const identity = (node) => `${node.nodeName} ${node instanceof Element ? node.getAttribute("data-key") : ""}`;

/** @type {(target: Element, model: Element) => void} */
function matchChildren(target, model) {
  const spare = Map.groupBy([...target.childNodes], identity);
  const children = [...model.childNodes].map((wanted) => {
    const present = spare.get(identity(wanted))?.shift();
    if (present) match(present, wanted);
    return present ?? wanted;
  });
  for (const unused of [...spare.values()].flat()) unused.remove();
  let next = target.firstChild;
  for (const child of children) {
    if (child === next) next = child.nextSibling;
    else target.insertBefore(child, next);
  }
}

/** @type {(target: Node, model: Node) => void} */
function match(target, model) {
  if (target.isEqualNode(model)) return;
  if (!(target instanceof Element && model instanceof Element)) {
    target.textContent = model.textContent;
    return;
  }
  if (target.hasAttribute("data-own")) return;
  for (const name of target.getAttributeNames()) {
    // Whether a <details> is open is the reader's choice.
    if (name !== "open" && !model.hasAttribute(name)) target.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) target.setAttribute(name, value);
  matchChildren(target, model);
}
