// The form of an import, and the options that it stands for. It is built once, since it holds what the user typed.

/** @import {Attributes, Child} from "./dom.js" */

import { h } from "./dom.js";

/** The server's words name an option by its flag on the command line. */
const FLAGS = new Map([
  ["to-column", "Recipient's column"],
  ["key-column", "Key column"],
  ["country", "Numbers without +"],
  ["international", "All have their country code"],
  ["sheet", "Sheet"],
  ["encoding", "Encoding"],
  ["date-format", "Dates"],
  ["template", "Template"],
  ["language", "Language"],
  ["param", "column"],
  ["text", "Text"],
  ["body", "JSON"],
  ["between", "Hours"],
  ["zone", "Time zone"],
  ["expires-at", "Give up at"],
]);
/** The flags whose fields are folded away. */
const FOLDED = /--(to-column|key-column|sheet|encoding|date-format)/;
/** Codes that name no country, or one that is gone. */
const NO_COUNTRIES = "AN BU CS DD DY EA EU EZ FX HV IC NH QO RH SU TP UK UN VD XA XB YD YU ZR ZZ".split(" ");

/** @param {string} words */
export const inFormsWords = (words) =>
  words.replace(/--([a-z-]+)/g, (flag, name) => (FLAGS.has(name) ? `“${FLAGS.get(name)}”` : flag));

/** @type {(form: HTMLFormElement, problem: string) => void} */
export function revealFieldOf(form, problem) {
  if (FOLDED.test(problem)) form.querySelector("#import-file-options")?.setAttribute("open", "");
}

function countries() {
  const names = new Intl.DisplayNames("en", { type: "region", fallback: "none" });
  const letters = [..."ABCDEFGHIJKLMNOPQRSTUVWXYZ"];
  const codes = letters.flatMap((first) => letters.map((second) => first + second));
  const named = codes.filter((code) => !NO_COUNTRIES.includes(code) && names.of(code));
  return named.map((code) => [code, names.of(code) ?? code]).sort((a, b) => a[1].localeCompare(b[1]));
}

/** @type {(label: string, control: Element, hint?: string) => Element} */
const field = (label, control, hint) =>
  h("label", { class: "field" }, h("b", {}, label), control, hint && h("span", { class: "muted" }, hint));

/** @type {(name: string, attributes?: Attributes) => Element} */
const input = (name, attributes) => h("input", { name, autocomplete: "off", spellcheck: "false", ...attributes });

/** @type {(name: string, options: string[][], chosen?: string) => Element} */
const select = (name, options, chosen) =>
  h(
    "select",
    { name },
    ...options.map(([value, label = value]) => h("option", { value, selected: value === chosen && "" }, label)),
  );

/** @param {Child[]} fields */
const pair = (...fields) => h("div", { class: "pair" }, ...fields);

/** @type {(id: string, title: string, ...fields: Child[]) => Element} */
const folded = (id, title, ...fields) => h("details", { id }, h("summary", {}, title), h("div", {}, ...fields));

function messageFields() {
  /** @type {(value: string, label: string) => Element} */
  const kind = (value, label) =>
    h("label", {}, input("kind", { type: "radio", value, checked: value === "template" && "" }), label);
  const body = '{"type": "image", "media": {"url": "https://example.com/sale.jpg", "caption": "For {{Name}}"}}';
  return [
    h(
      "div",
      { class: "kinds", role: "radiogroup", "aria-label": "Message" },
      kind("template", "Template"),
      kind("text", "Text"),
      kind("body", "JSON"),
    ),
    h(
      "div",
      { class: "for-template" },
      pair(
        field("Template", input("template", { placeholder: "sale", list: "import-templates" })),
        field("Language", input("language", { placeholder: "en_US" })),
      ),
      h("datalist", { id: "import-templates" }),
      field(
        "Columns for its parameters",
        input("params", { placeholder: "Name, Code" }),
        "In their order, with commas between.",
      ),
    ),
    h(
      "div",
      { class: "for-text" },
      field(
        "Text",
        h("textarea", { name: "text", rows: 4, placeholder: "Hello {{Name}}" }),
        "At Meta, a text reaches only those who wrote to you in the last 24 hours.",
      ),
    ),
    h(
      "div",
      { class: "for-body" },
      field(
        "JSON",
        h("textarea", { name: "body", rows: 6, placeholder: body }),
        "Any message, with {{Column}} in any string.",
      ),
    ),
  ];
}

function fileFields() {
  return folded(
    "import-file-options",
    "More about the file",
    pair(
      field("Recipient's column", input("toColumn", { placeholder: "Found by itself" })),
      field("Sheet", input("sheet", { placeholder: "The only one" })),
    ),
    field(
      "Key column",
      input("keyColumn", { placeholder: "The recipient" }),
      "Name one, such as an order number, if one person may get several.",
    ),
    pair(
      field("Encoding", input("encoding", { placeholder: "Found by itself" })),
      field("Dates", input("dateFormat", { placeholder: "yyyy-mm-dd" })),
    ),
    field(
      "A workbook's amounts",
      select("decimalComma", [
        ["", "1,234.50"],
        ["true", "1.234,50"],
      ]),
    ),
  );
}

function sendingFields() {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const zones = [...new Set([zone, "UTC", ...Intl.supportedValuesOf("timeZone")])].map((name) => [name]);
  const purposes = [
    ["", "As the template says"],
    ["marketing", "Marketing"],
    ["transactional", "Transactional"],
  ];
  const time = { type: "datetime-local" };
  return folded(
    "import-sending-options",
    "When and how to send",
    pair(
      field("Hours", input("between", { placeholder: "09:00-20:00" })),
      field("Time zone", select("zone", zones, zone)),
    ),
    field("Start at", input("sendAt", time)),
    field("Give up at", input("expiresAt", time), "Both by this computer's clock."),
    pair(
      field(
        "Priority",
        select("priority", [
          ["", "Low"],
          ["normal", "Normal"],
          ["high", "High"],
        ]),
      ),
      field("Purpose", select("purpose", purposes)),
    ),
  );
}

/** @param {string[]} sessions */
export function importForm(sessions) {
  const numbering = [["", "Count as mistakes"], ["international", "All have their country code"], ...countries()];
  const file = input("file", { type: "file", required: "", accept: ".csv,.tsv,.txt,.xlsx,.xls,.jsonl,.ndjson" });
  const form = h(
    "form",
    { id: "import-form", class: "card", "aria-label": "Import a list" },
    h("h2", {}, "Import a list"),
    field("List", file, "Excel, CSV or JSON Lines, with headings. Up to 24 MiB."),
    pair(
      field("Batch's name", input("name", { required: "", maxlength: 100, placeholder: "winter-sale" })),
      field(
        "Session",
        select(
          "session",
          sessions.map((name) => [name]),
        ),
      ),
    ),
    field("Numbers without +", select("country", numbering)),
    ...messageFields(),
    fileFields(),
    sendingFields(),
    h("button", { type: "submit", class: "primary" }, "Check the list"),
  );
  return /** @type {HTMLFormElement} */ (form);
}

/**
 * The query of the import's route.
 * @param {HTMLFormElement} form
 */
export function optionsOf(form) {
  const typed = [...new FormData(form)].flatMap(([name, value]) => (typeof value === "string" ? [[name, value]] : []));
  /** @type {Record<string, string>} */
  const { session, kind, template, language, params, text, body, country, between, zone, ...rest } =
    Object.fromEntries(typed);
  /** @param {string} local */
  const instant = (local) => local && new Date(local).toISOString();
  /** @type {Record<string, Record<string, string>>} */
  const message = {
    template: { template, language, params: params.replace(/[,\s]+$/, "") },
    text: { text },
    body: { body },
  };
  const query = {
    ...rest,
    ...message[kind],
    ...(country === "international" ? { international: "true" } : { country }),
    ...(between.trim() && { between, zone }),
    sendAt: instant(rest.sendAt),
    expiresAt: instant(rest.expiresAt),
  };
  return { session, query: /** @type {Record<string, string>} */ (query) };
}
