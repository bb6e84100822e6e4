// What a check of a list found: the messages as they will be read, and each mistake in its row.

/** @import {Report} from "./import-api.js" */
/** @import {Child} from "./dom.js" */
/**
 * `recheck` sets a field of the form, and checks the list again.
 * @typedef {{send: () => void, recheck: (field: string, value: string) => void, download: () => void}} Actions
 */

import { bubble } from "./bubble.js";
import { h } from "./dom.js";
import { button, inFormsWords, verdictNote, warningNote } from "./form-fields.js";
import { count } from "./format.js";

const MOST_LISTED = 100;

/** @type {(report: Report, actions: Actions) => Child} */
function verdict({ verdict, warnings, hiddenUndecided, recent }, { send, recheck }) {
  if (!verdict) return false;
  const { tone, headline, advice, offer } = verdict;
  const buttons = [
    hiddenUndecided > 0 && button("import-skip-hidden", "Leave them out", () => recheck("hiddenRows", "skip")),
    hiddenUndecided > 0 && button("import-send-hidden", "Include them", () => recheck("hiddenRows", "send")),
    recent > 0 && button("import-skip-recent", "Leave out who had it lately", () => recheck("skipRecent", "true")),
    offer && button("import-send", offer.action, send, tone === "good" ? "primary" : ""),
  ];
  return verdictNote(
    tone,
    headline,
    h("p", {}, inFormsWords(advice.join(" "))),
    ...warnings.map(warningNote),
    buttons.some(Boolean) && h("div", { class: "choices" }, ...buttons),
  );
}

/** @param {Report} report */
function totals({ rows, queued, invalidCount, duplicates, replayed, suppressed, hidden, recentSkipped }) {
  /** @type {[string, number, string?][]} */
  const figures = [
    ["Rows", rows],
    ["To send", queued, "good"],
    ["Mistakes", invalidCount, "bad"],
    ["Repeated", duplicates],
    ["Queued before", replayed],
    ["Opted out", suppressed],
  ];
  if (hidden > 0) figures.push(["Hidden", hidden]);
  if (recentSkipped > 0) figures.push(["Had it lately", recentSkipped]);
  const shown = figures.map(([label, value, tone]) =>
    h("div", {}, h("dt", {}, label), h("dd", { class: value > 0 ? tone : "plain" }, count(value))),
  );
  return h("dl", { class: "totals" }, ...shown);
}

/** @type {(title: string, headings: string[], rows: Child[][], total: number, action?: Child) => Child} */
function table(title, headings, rows, total, action) {
  const line = (/** @type {Child[]} */ cells) => h("tr", {}, ...cells.map((cell) => h("td", {}, cell)));
  const head = h("thead", {}, h("tr", {}, ...headings.map((heading) => h("th", { scope: "col" }, heading))));
  const more = total > MOST_LISTED && h("p", { class: "muted" }, `And ${count(total - MOST_LISTED)} more.`);
  return (
    total > 0 &&
    h(
      "section",
      {},
      h("div", { class: "choices" }, h("h3", {}, title), action),
      h("table", {}, head, h("tbody", {}, ...rows.slice(0, MOST_LISTED).map(line))),
      more,
    )
  );
}

/** @type {(report: Report, actions: Actions) => Child} */
function mistakes({ invalid, invalidCells, invalidCount }, { download }) {
  const rows = invalid.map(({ row, column, message }, place) => [
    String(row),
    column,
    invalidCells[place] && h("code", { dir: "auto" }, invalidCells[place]),
    inFormsWords(`${column ? "It" : "The row"} ${message}.`),
  ]);
  const all = button("import-mistakes", "Download them all", download);
  return table("Mistakes", ["Row", "Column", "Cell", "What is wrong"], rows, invalidCount, all);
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
  const bubbles = preview.map(({ row, to, parts }) =>
    h("li", {}, h("span", { class: "muted" }, `Row ${row}, to ${to}`), bubble(parts)),
  );
  return (
    bubbles.length > 0 && h("section", {}, h("h3", {}, "The first messages"), h("ul", { class: "samples" }, ...bubbles))
  );
}

/** @type {(report: Report, actions: Actions, test: Child) => Child[]} */
export const importReport = (report, actions, test) => [
  verdict(report, actions),
  totals(report),
  samples(report),
  report.preview.length > 0 && report.hiddenUndecided === 0 && test,
  mistakes(report, actions),
  conflicts(report),
  h("p", { class: "muted" }, `Read as ${report.format}. Recipients are in “${report.toColumn}”.`),
];
