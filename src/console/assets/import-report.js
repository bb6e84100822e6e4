// What a check of a list found: the messages as they will be read, and each mistake in its row.

/** @import {Report} from "./batch-api.js" */
/** @import {Child} from "./dom.js" */

import { h } from "./dom.js";
import { count, counted, span } from "./format.js";
import { inFormsWords } from "./import-form.js";

const MOST_LISTED = 100;

/** @param {Report} report */
function verdict({ queued, invalidCount, estimate }) {
  const send = (/** @type {string} */ label, kind = "primary") =>
    h("button", { id: "import-send", type: "button", class: kind }, label);
  const duration =
    estimate.because && `Sending will take at least ${span(estimate.seconds)}, because of ${estimate.because}.`;
  /** @type {(tone: string, headline: string, ...more: Child[]) => Element} */
  const note = (tone, headline, ...more) =>
    h("div", { class: `note verdict ${tone}` }, h("strong", {}, headline), ...more);
  if (invalidCount > 0) {
    const advice = "Mend the file, choose it again and check once more. Nothing has been sent.";
    const anyway = queued > 0 && send(`Send the other ${count(queued)} now`, "");
    return note(
      "bad",
      `${counted(invalidCount, "row")} cannot be sent`,
      h("p", {}, advice),
      queued > 0 && duration && h("p", {}, duration),
      anyway,
    );
  }
  if (queued === 0)
    return note("plain", "Nothing new to send", h("p", {}, "Everyone is in this batch already, or has opted out."));
  return note(
    "good",
    "The list is ready",
    h("p", {}, duration || "No limit holds it back."),
    send(`Send ${counted(queued, "message")}`),
  );
}

/** @param {Report} report */
function totals({ rows, queued, invalidCount, duplicates, replayed, suppressed }) {
  /** @type {[string, number, string?][]} */
  const figures = [
    ["Rows", rows],
    ["To send", queued, "good"],
    ["Mistakes", invalidCount, "bad"],
    ["Repeated", duplicates],
    ["Queued before", replayed],
    ["Opted out", suppressed],
  ];
  const shown = figures.map(([label, value, tone]) =>
    h("div", {}, h("dt", {}, label), h("dd", { class: value > 0 ? tone : "plain" }, count(value))),
  );
  return h("dl", { class: "totals" }, ...shown);
}

/** @type {(title: string, headings: string[], rows: Child[][], total: number) => Child} */
function table(title, headings, rows, total) {
  const line = (/** @type {Child[]} */ cells) => h("tr", {}, ...cells.map((cell) => h("td", {}, cell)));
  const head = h("thead", {}, h("tr", {}, ...headings.map((heading) => h("th", { scope: "col" }, heading))));
  const more = total > MOST_LISTED && h("p", { class: "muted" }, `And ${count(total - MOST_LISTED)} more.`);
  return (
    total > 0 &&
    h(
      "section",
      {},
      h("h3", {}, title),
      h("table", {}, head, h("tbody", {}, ...rows.slice(0, MOST_LISTED).map(line))),
      more,
    )
  );
}

/** @param {Report} report */
function mistakes({ invalid, invalidCells, invalidCount }) {
  const rows = invalid.map(({ row, column, message }, place) => [
    String(row),
    column,
    invalidCells[place] && h("code", { dir: "auto" }, invalidCells[place]),
    inFormsWords(`${column ? "It" : "The row"} ${message}.`),
  ]);
  return table("Mistakes", ["Row", "Column", "Cell", "What is wrong"], rows, invalidCount);
}

/** @param {Report} report */
function conflicts({ conflicts, conflictCount }) {
  const rows = conflicts.map(({ row, firstRow }) => [
    String(row),
    firstRow ? `Row ${firstRow} is sent in its place.` : "An earlier import queued another message for it.",
  ]);
  return table("Repeated with another message, and left out", ["Row", "Why"], rows, conflictCount);
}

/** @param {Report} report */
function samples({ preview }) {
  const bubbles = preview.map(({ row, to, text }) =>
    h("li", {}, h("span", { class: "muted" }, `Row ${row}, to ${to}`), h("p", { class: "bubble", dir: "auto" }, text)),
  );
  return (
    bubbles.length > 0 && h("section", {}, h("h3", {}, "The first messages"), h("ul", { class: "samples" }, ...bubbles))
  );
}

/** @type {(report: Report) => Child[]} */
export const importReport = (report) => [
  verdict(report),
  totals(report),
  ...report.warnings.map((warning) => h("p", { class: "note warn" }, inFormsWords(warning))),
  samples(report),
  mistakes(report),
  conflicts(report),
  h("p", { class: "muted" }, `Read as ${report.format}. Recipients are in “${report.toColumn}”.`),
];
