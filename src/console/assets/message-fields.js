// The fields that say what is sent: a template with its blanks, a text, or JSON. For a list, or for one message.

/** @import {Blank, Options, TemplateForm} from "./import-api.js" */
/** @import {Child} from "./dom.js" */

import { bubble } from "./bubble.js";
import { h } from "./dom.js";
import { field } from "./form-dialog.js";
import { input, offer, pair, select, warningNote } from "./form-fields.js";
import { importApi } from "./import-api.js";

const BY_NAME = "by name";
const BY_HAND = "=";

/** @param {Child[]} fields */
const group = (...fields) => /** @type {HTMLFieldSetElement} */ (h("fieldset", {}, ...fields));

/**
 * A hidden field must not keep the form from being submitted.
 * @type {(part: HTMLFieldSetElement | HTMLInputElement, isShown: boolean) => void}
 */
function use(part, isShown) {
  part.hidden = !isShown;
  part.disabled = !isShown;
}

/** @param {TemplateForm} template */
const keyOf = ({ name, language }) => `${name}/${language}`;

/** One value of a template, from a column or by hand. */
class BlankField {
  /**
   * @param {Blank} blank
   * @param {string[] | undefined} columns
   */
  constructor({ option, label }, columns) {
    this.option = option;
    this.text = input("", { name: undefined, required: "", "aria-label": label, dir: "auto" });
    this.source = columns && select("", []);
    this.source?.setAttribute("required", "");
    this.element = h("div", { class: "blank" }, field(label, this.source ?? this.text), this.source && this.text);
    if (columns) this.offerColumns(columns, option === "headerMedia" ? BY_HAND : "");
  }

  /** @type {(columns: string[], chosen?: string) => void} */
  offerColumns(columns, chosen) {
    if (!this.source) return;
    const first = ["", columns.length ? "Choose a column…" : "Choose the list first…"];
    const listed = columns.map((name) => [`={{${name}}}`, name]);
    offer(this.source, [first, ...listed, [BY_HAND, "The same for everyone:"]], chosen);
    this.arrange();
  }

  #isByHand = () => !this.source || this.source.value === BY_HAND;

  arrange() {
    use(this.text, this.#isByHand());
  }

  value = () => (this.#isByHand() ? `=${this.text.value}` : (this.source?.value ?? ""));
}

export class MessageFields {
  /** @type {TemplateForm[]} */
  #templates = [];
  /** @type {BlankField[]} */
  #blanks = [];
  /** @type {string[] | undefined} Undefined where there is no list. */
  #columns;
  #session = "";
  #picker = select("listed", [[BY_NAME]]);
  #picking = group(field("Template", this.#picker));
  #listed = group();
  #typed;
  /** @type {Record<string, HTMLFieldSetElement>} */
  #kinds;

  /** @param {boolean} hasList */
  constructor(hasList) {
    this.#columns = hasList ? [] : undefined;
    this.#picker.required = true;
    this.#typed = typedTemplate(hasList);
    const json = '{"type": "image", "media": {"url": "https://example.com/sale.jpg"}}';
    const text = h("textarea", { name: "text", rows: 4, required: "", placeholder: hasList && "Hello {{Name}}" });
    const body = h("textarea", { name: "body", rows: 6, required: "", placeholder: json });
    this.#kinds = {
      template: group(this.#picking, this.#listed, this.#typed),
      text: group(field("Text", text, "At Meta, a text reaches only those who wrote to you in the last 24 hours.")),
      body: group(field("JSON", body, hasList ? "Any message, with {{Column}} in any string." : "Any message.")),
    };
    /** @type {(value: string, label: string) => Element} */
    const kind = (value, label) =>
      h("label", {}, input("kind", { type: "radio", value, checked: value === "template" && "" }), label);
    const kinds = [kind("template", "Template"), kind("text", "Text"), kind("body", "JSON")];
    this.element = group(
      h("div", { class: "kinds", role: "radiogroup", "aria-label": "Message" }, ...kinds),
      ...Object.values(this.#kinds),
    );
    for (const type of ["input", "change"]) {
      this.element.addEventListener(type, ({ target }) => (target === this.#picker ? this.#pick() : this.#arrange()));
    }
    this.#arrange();
  }

  /** @param {string} name */
  #typedIn(name) {
    const control = this.element.querySelector(`[name=${name}]${name === "kind" ? ":checked" : ""}`);
    return /** @type {HTMLInputElement} */ (control).value;
  }

  #chosen = () => this.#templates.find((template) => keyOf(template) === this.#picker.value);

  /** @param {string} session */
  async offerTemplates(session) {
    this.#session = session;
    // Not every provider lists them, and a template can always be given by its name.
    const templates = await importApi.templates(session).catch(() => []);
    if (session !== this.#session) return;
    this.#templates = templates;
    const listed = templates.map((template) => {
      const { name, language, category, status } = template;
      const notes = [category, status !== "APPROVED" && status].flatMap((note) => (note ? [note.toLowerCase()] : []));
      return [keyOf(template), [name, language, ...notes].join(" · ")];
    });
    const isTyped = listed.length === 0 || this.#typedIn("template") !== "";
    const options = [["", "Choose one of Meta's list…"], ...listed, [BY_NAME, "Another, by its name"]];
    offer(this.#picker, options, isTyped ? BY_NAME : "");
    this.#pick();
  }

  /** @param {string[]} columns */
  offerColumns(columns) {
    this.#columns = columns;
    for (const blank of this.#blanks) blank.offerColumns(columns);
  }

  #pick() {
    const template = this.#chosen();
    this.#blanks = template && !template.problem ? template.blanks.map((it) => new BlankField(it, this.#columns)) : [];
    const look = template
      ? [bubble(template.preview), ...(template.problem ? [warningNote(template.problem)] : [])]
      : [];
    this.#listed.replaceChildren(...look, ...this.#blanks.map(({ element }) => element));
    this.#arrange();
  }

  #arrange() {
    for (const [kind, fields] of Object.entries(this.#kinds)) use(fields, kind === this.#typedIn("kind"));
    use(this.#picking, this.#templates.length > 0);
    use(this.#listed, Boolean(this.#chosen()));
    use(this.#typed, this.#picker.value === BY_NAME);
    for (const blank of this.#blanks) blank.arrange();
  }

  /** @returns {Options} */
  query() {
    const [kind, template] = [this.#typedIn("kind"), this.#chosen()];
    if (kind !== "template") return { [kind]: this.#typedIn(kind) };
    /** @type {(option: string) => string[]} */
    const values = (option) => {
      if (template) return this.#blanks.filter((blank) => blank.option === option).map((blank) => blank.value());
      const [typed, isList] = [this.#typedIn(option), option === "params" || option === "buttonParams"];
      const given = (isList ? typed.split(this.#columns ? "," : "\n") : [typed]).filter((value) => value.trim());
      return given.map((value) => (this.#columns ? value.trim() : `=${value}`));
    };
    return {
      template: template?.name ?? this.#typedIn("template"),
      language: template?.language ?? this.#typedIn("language"),
      headerMedia: values("headerMedia").join(),
      headerParam: values("headerParam").join(),
      params: JSON.stringify(values("params")),
      buttonParams: JSON.stringify(values("buttonParams")),
    };
  }
}

/**
 * For a template that Meta has not listed.
 * @param {boolean} hasList
 */
function typedTemplate(hasList) {
  /** @type {(name: string, placeholder: string) => Element} */
  const several = (name, placeholder) => (hasList ? input(name, { placeholder }) : h("textarea", { name, rows: 2 }));
  const order = hasList
    ? "The columns for its parameters, with commas between. =WINTER gives everyone that text."
    : "Its parameters, one on each line.";
  return group(
    pair(
      field("Template", input("template", { required: "", placeholder: "sale" })),
      field("Language", input("language", { placeholder: "en_US" })),
    ),
    field("Body", several("params", "Name, Code"), order),
    field("Header's file", input("headerMedia", { placeholder: "https://example.com/sale.jpg" })),
    pair(field("Header", input("headerParam")), field("Buttons", several("buttonParams", ""))),
  );
}
