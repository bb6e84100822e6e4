// The form of an import, and the options that it stands for. It is built once, since it holds what the user typed.

/** @import {Options} from "./import-api.js" */

import { h } from "./dom.js";
import { field } from "./form-dialog.js";
import { control, folded, input, offer, pair, select, sessionField } from "./form-fields.js";
import { MessageFields } from "./message-fields.js";

const FORMATS = ".csv,.tsv,.txt,.xlsx,.xls,.ods,.jsonl,.ndjson";
const ONE_ZONE = ["", "The same for everyone"];
/** Codes that name no country, or one that is gone. */
const NO_COUNTRIES = "AN BU CS DD DY EA EU EZ FX HV IC NH QO RH SU TP UK UN VD XA XB YD YU ZR ZZ".split(" ");

function countries() {
  const names = new Intl.DisplayNames("en", { type: "region", fallback: "none" });
  const letters = [..."ABCDEFGHIJKLMNOPQRSTUVWXYZ"];
  const codes = letters.flatMap((first) => letters.map((second) => first + second));
  const named = codes.filter((code) => !NO_COUNTRIES.includes(code) && names.of(code));
  return named.map((code) => [code, names.of(code) ?? code]).sort((a, b) => a[1].localeCompare(b[1]));
}

function fileFields() {
  /** @type {(name: string, placeholder: string) => Element} */
  const column = (name, placeholder) => input(name, { placeholder, list: "import-columns" });
  const hidden = [
    ["", "Ask"],
    ["skip", "Leave them out"],
    ["send", "Send to them too"],
  ];
  const amounts = [
    ["", "1,234.50"],
    ["true", "1.234,50"],
  ];
  return folded(
    "import-file-options",
    "More about the file",
    pair(
      field("Recipient's column", column("toColumn", "Found by itself")),
      field("Sheet", input("sheet", { placeholder: "The only one" })),
    ),
    field(
      "Key column",
      column("keyColumn", "The recipient"),
      "Name one, such as an order number, if one person may get several.",
    ),
    pair(
      field("Encoding", input("encoding", { placeholder: "Found by itself" })),
      field("Dates", input("dateFormat", { placeholder: "yyyy-mm-dd" })),
    ),
    // A field that is named `hidden` would take the place of the form's own property.
    pair(
      field("A workbook's amounts", select("decimalComma", amounts)),
      field("Hidden rows", select("hiddenRows", hidden)),
    ),
  );
}

/** @param {Element} zoneColumn */
function sendingFields(zoneColumn) {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const zones = [...new Set([zone, "UTC", ...Intl.supportedValuesOf("timeZone")])].map((name) => [name]);
  const priorities = [
    ["", "Low"],
    ["normal", "Normal"],
    ["high", "High"],
  ];
  const purposes = [
    ["", "As the template says"],
    ["marketing", "Marketing"],
    ["transactional", "Transactional"],
  ];
  const time = { type: "datetime-local" };
  return folded(
    "import-sending-options",
    "When and how to send",
    field("Time zone", select("zone", zones, zone), "For the hours, the start and the end."),
    field(
      "Hours",
      input("between", { placeholder: "Any time" }),
      "Such as 09:00-20:00, or Mon-Fri 09:00-12:00,14:00-18:00.",
    ),
    field("Each recipient's zone", zoneColumn, "A column with zones such as Europe/Berlin, for the hours."),
    field("Start at", input("sendAt", time)),
    field("Give up at", input("expiresAt", time)),
    pair(field("Priority", select("priority", priorities)), field("Purpose", select("purpose", purposes))),
    h(
      "label",
      { class: "tick" },
      input("skipRecent", { type: "checkbox", value: "true" }),
      "Leave out who had it lately",
    ),
  );
}

export class ImportForm {
  message = new MessageFields(true);
  #columns = h("datalist", { id: "import-columns" });
  #zoneColumn = select("zoneColumn", [ONE_ZONE]);

  /** @param {string[]} sessions */
  constructor(sessions) {
    const numbering = [["", "Count as mistakes"], ["international", "All have their country code"], ...countries()];
    const file = input("file", { type: "file", required: "", accept: FORMATS });
    const name = input("name", { required: "", maxlength: 100, placeholder: "winter-sale" });
    this.element = /** @type {HTMLFormElement} */ (
      h(
        "form",
        { id: "import-form", class: "card compose", "aria-label": "Import a list" },
        h("h2", {}, "Import a list"),
        field("List", file, "Excel, LibreOffice, CSV or JSON Lines, with headings. Up to 24 MiB."),
        pair(field("Batch's name", name), sessionField(sessions)),
        field("Numbers without +", select("country", numbering)),
        this.message.element,
        fileFields(),
        sendingFields(this.#zoneColumn),
        this.#columns,
        h("button", { type: "submit", class: "primary" }, "Check the list"),
      )
    );
  }

  /** @param {string} name */
  field = (name) => control(this.element, name);

  /** @param {string[]} columns */
  offerColumns(columns) {
    this.message.offerColumns(columns);
    this.#columns.replaceChildren(...columns.map((value) => h("option", { value })));
    offer(this.#zoneColumn, [ONE_ZONE, ...columns.map((name) => [name])]);
  }

  /** @type {(names: string) => Options} */
  #values = (names) => Object.fromEntries(names.split(" ").map((name) => [name, this.field(name).value.trim()]));

  /** @returns {Options} How the file is read. */
  fileQuery() {
    const country = this.field("country").value;
    const numbering = country === "international" ? "international" : "country";
    return {
      ...this.#values("toColumn sheet encoding dateFormat decimalComma"),
      [numbering]: numbering === "country" ? country : "true",
    };
  }

  /** @returns {Options} For the import's route. */
  query() {
    const times = this.#values("between sendAt expiresAt");
    return {
      ...this.fileQuery(),
      ...this.message.query(),
      ...this.#values("name keyColumn zoneColumn priority purpose"),
      ...times,
      zone: Object.values(times).some(Boolean) ? this.field("zone").value : "",
      hidden: this.field("hiddenRows").value,
      skipRecent: this.field("skipRecent").checked ? "true" : "",
    };
  }
}
