// The parts of the forms that send, and the server's words in the terms of those forms.

/** @import {Attributes, Child} from "./dom.js" */

import { wordsOf } from "./api.js";
import { h } from "./dom.js";
import { field } from "./form-dialog.js";
import { sentence } from "./format.js";

/** The server names an option by its flag on the command line. Here is each one's field, and that field's label. */
const FLAGS = new Map([
  ["name", ["name", "Batch's name"]],
  ["to", ["to", "To"]],
  ["to-column", ["toColumn", "Recipient's column"]],
  ["key-column", ["keyColumn", "Key column"]],
  ["country", ["country", "Numbers without +"]],
  ["international", ["country", "All have their country code"]],
  ["sheet", ["sheet", "Sheet"]],
  ["encoding", ["encoding", "Encoding"]],
  ["date-format", ["dateFormat", "Dates"]],
  ["hidden", ["hiddenRows", "Hidden rows"]],
  ["template", ["template", "Template"]],
  ["language", ["language", "Language"]],
  ["param", ["params", "Body"]],
  ["header-media", ["headerMedia", "Header's file"]],
  ["header-param", ["headerParam", "Header"]],
  ["button-param", ["buttonParams", "Buttons"]],
  ["text", ["text", "Text"]],
  ["body", ["body", "JSON"]],
  ["between", ["between", "Hours"]],
  ["zone", ["zone", "Time zone"]],
  ["zone-column", ["zoneColumn", "Each recipient's zone"]],
  ["send-at", ["sendAt", "Start at"]],
  ["expires-at", ["expiresAt", "Give up at"]],
  ["skip-recent", ["skipRecent", "Leave out who had it lately"]],
  ["test-to", ["testTo", "Test number"]],
]);
const FLAG = /--([a-z-]+)/g;

/** @param {string} words */
export const inFormsWords = (words) =>
  words.replace(FLAG, (flag, name) => (FLAGS.has(name) ? `“${FLAGS.get(name)?.[1]}”` : flag));

/** @param {unknown} error */
export const problemOf = (error) => sentence(inFormsWords(wordsOf(error).replace("The server answered: ", "")));

/**
 * Marks and unfolds the field that the error names, and no other. The focus stays where it is.
 * @type {(form: HTMLFormElement, error?: unknown) => void}
 */
export function markFieldOf(form, error = "") {
  const [flag] = [...wordsOf(error).matchAll(FLAG)].map(([, name]) => FLAGS.get(name)).filter(Boolean);
  for (const marked of form.querySelectorAll("[aria-invalid]")) marked.removeAttribute("aria-invalid");
  const control = flag && form.querySelector(`[name=${flag[0]}]:enabled`);
  control?.setAttribute("aria-invalid", "true");
  control?.closest("details")?.setAttribute("open", "");
}

/** @type {(name: string, attributes?: Attributes) => HTMLInputElement} */
export const input = (name, attributes) =>
  /** @type {HTMLInputElement} */ (h("input", { name, autocomplete: "off", spellcheck: "false", ...attributes }));

/**
 * Replaces its options, and keeps the choice if it is still among them.
 * @type {(list: HTMLSelectElement, options: string[][], chosen?: string) => HTMLSelectElement}
 */
export function offer(list, options, chosen = list.value) {
  list.replaceChildren(
    ...options.map(([value, label = value]) => h("option", { value, selected: value === chosen && "" }, label)),
  );
  return list;
}

/** @type {(name: string, options: string[][], chosen?: string) => HTMLSelectElement} */
export const select = (name, options, chosen) =>
  offer(/** @type {HTMLSelectElement} */ (h("select", { name: name || undefined })), options, chosen);

/** @param {Child[]} fields */
export const pair = (...fields) => h("div", { class: "pair" }, ...fields);

/** @type {(id: string, title: string, ...fields: Child[]) => Element} */
export const folded = (id, title, ...fields) => h("details", { id }, h("summary", {}, title), h("div", {}, ...fields));

/** @param {string[]} sessions */
export const sessionField = (sessions) =>
  field(
    "Session",
    select(
      "session",
      sessions.map((name) => [name]),
    ),
  );

/** @type {(form: HTMLFormElement, name: string) => HTMLInputElement} */
export const control = (form, name) => /** @type {HTMLInputElement} */ (form.elements.namedItem(name));

/** @type {(tone: string, headline: string, ...more: Child[]) => Element} */
export const verdictNote = (tone, headline, ...more) =>
  h("div", { class: `note verdict ${tone}` }, h("strong", {}, headline), ...more);

/** @param {string} warning */
export const warningNote = (warning) => h("p", { class: "note warn" }, inFormsWords(warning));

/** @type {(id: string, label: string, action: () => void, kind?: string) => Element} */
export function button(id, label, action, kind) {
  const made = h("button", { id, type: "button", class: kind }, label);
  made.addEventListener("click", action);
  return made;
}

/** Where a form's answers are shown. */
export class Result {
  /** @type {HTMLElement} */
  element;

  /**
   * @param {string} id
   * @param {string} label
   */
  constructor(id, label) {
    const attributes = { id, class: "card result", "aria-label": label, "aria-live": "polite", tabindex: -1 };
    this.element = /** @type {HTMLElement} */ (h("section", attributes));
  }

  /** @param {Child[]} children */
  show(...children) {
    const hadFocus = this.element.contains(document.activeElement);
    this.element.replaceChildren(...h("div", {}, ...children).childNodes);
    // The button that was pressed is gone, and the keyboard would start again from the top of the page.
    if (hadFocus) this.element.focus({ preventScroll: true });
  }

  /** On a phone it lies below the form. */
  reveal() {
    this.element.firstElementChild?.scrollIntoView({ block: "nearest" });
  }
}
