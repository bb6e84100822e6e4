// What was sent, delivered and billable, by day and category.

/** @import {Child} from "./dom.js" */
/** @import {Page} from "./pages.js" */
/** @import {Place} from "./place.js" */
/** @typedef {"sent" | "delivered" | "billable"} Measure */
/** @typedef {Record<Measure, number> & {day: string, session: string, country: string | null, category: string | null}} Usage */

import { call, hasStatus, LONG_MS, request, wordsOf } from "./api.js";
import { download, empty, h, svg } from "./dom.js";
import { askFor, field } from "./form-dialog.js";
import { count, LOCAL_SEPARATOR } from "./format.js";
import { chip } from "./parts.js";
import { here, link } from "./place.js";

const DAY_MS = 86_400_000;
const MEASURES = /** @type {const} */ (["billable", "delivered", "sent"]);
/** These keep their colours. Any other category shares one. */
const CATEGORIES = ["marketing", "utility", "authentication", "service"];
const MOST_DAYS = 366;
const MOST_ROWS = 20;

/** @param {number} time */
const dayOf = (time) => new Date(time).toISOString().slice(0, 10);

/** @param {Place} place */
function queryOf({ from, to, session, batch }) {
  const last = Date.parse(to) || Date.now();
  return { from: from || dayOf(last - 29 * DAY_MS), to: to || dayOf(last), session, batch };
}

/** @type {(rows: Usage[], measure: Measure) => number} */
const sum = (rows, measure) => rows.reduce((sum, row) => sum + row[measure], 0);

/** @param {Usage} row */
const categoryOf = ({ category }) => category?.replaceAll("_", " ") || "not given";

/** @param {string} category */
const colour = (category) => `of-${CATEGORIES.includes(category) ? category : "other"}`;

/** @type {(rows: Usage[], measure: Measure, range: {from: string, to: string}) => Element} */
function chart(rows, measure, { from, to }) {
  const length = Math.min(Math.round((Date.parse(to) - Date.parse(from)) / DAY_MS) + 1, MOST_DAYS) || 1;
  const days = Array.from({ length }, (_, place) =>
    dayOf((Date.parse(to) || Date.now()) - (length - 1 - place) * DAY_MS),
  );
  const byDay = Map.groupBy(rows, ({ day }) => day);
  const categories = [...new Set(rows.filter((row) => row[measure] > 0).map(categoryOf))].sort();
  const peak = Math.max(...days.map((day) => sum(byDay.get(day) ?? [], measure)));
  const bars = days.map((day, place) => {
    const byCategory = Map.groupBy(byDay.get(day) ?? [], categoryOf);
    let y = 100;
    const parts = categories.map((category) => {
      const messages = sum(byCategory.get(category) ?? [], measure);
      const height = (messages / (peak || 1)) * 100;
      y -= height;
      const title = svg("title", {}, `${day}: ${count(messages)} ${category}`);
      return messages > 0 && svg("rect", { class: colour(category), x: place * 10 + 1, width: 8, y, height }, title);
    });
    return svg("g", {}, ...parts);
  });
  const summary = `Messages ${measure} by day, peak ${count(peak)}`;
  const legend = categories.map((category) => h("span", { class: `dot ${colour(category)}` }, category));
  const frame = { viewBox: `0 0 ${length * 10} 100`, preserveAspectRatio: "none", role: "img", "aria-label": summary };
  return h(
    "figure",
    {},
    h("figcaption", {}, h("span", {}, summary), ...legend),
    svg("svg", frame, ...bars),
    h("div", { class: "axis" }, h("span", {}, days[0]), h("span", {}, days[length - 1])),
  );
}

/** @type {(heading: string, rows: Usage[], nameOf: (row: Usage) => string, measure: Measure) => Element} */
function table(heading, rows, nameOf, measure) {
  const groups = [...Map.groupBy(rows, nameOf)].sort(([, a], [, b]) => sum(b, measure) - sum(a, measure));
  const rest = groups.splice(MOST_ROWS).flatMap(([, rows]) => rows);
  if (rest.length) groups.push(["all others", rest]);
  /** @type {(name: string, rows: Usage[]) => Child} */
  const label = (name, [first]) =>
    heading === "session" && first.session === name ? h("a", { href: link({ session: name }) }, name) : name;
  const columns = MEASURES.toReversed();
  /** @type {(group: [string, Usage[]]) => Element} */
  const line = ([name, rows]) =>
    h(
      "tr",
      {},
      h("th", { scope: "row" }, label(name, rows)),
      ...columns.map((column) => h("td", {}, count(sum(rows, column)))),
    );
  const head = h("tr", {}, ...[heading, ...columns].map((name) => h("th", { scope: "col" }, name)));
  return h(
    "table",
    { "data-key": heading },
    h("thead", {}, head),
    h("tbody", {}, ...groups.map(line)),
    h("tfoot", {}, line(["Total", rows])),
  );
}

/** @type {(usage: Usage[] | string | undefined, place: Place, measure: Measure) => Child[]} */
function content(usage, place, measure) {
  if (!usage) return [empty("Loading…", "")];
  if (typeof usage === "string")
    return [empty("No such usage", usage, h("a", { href: "#page=usage" }, "Show the last 30 days"))];
  if (!usage.length) return [empty("Nothing in these days", "Messages are counted when their receipts name a price.")];
  const tables = [
    table("category", usage, categoryOf, measure),
    table("country", usage, ({ country }) => country || "not known", measure),
    table("session", usage, ({ session }) => session, measure),
  ];
  return [chart(usage, measure, queryOf(place)), h("div", { class: "tables" }, ...tables)];
}

/** @type {(usage: Usage[] | string | undefined, place: Place) => Element[]} */
function show(usage, place) {
  const [measure, { from, to }] = [MEASURES.find((name) => name === place.status) ?? MEASURES[0], queryOf(place)];
  const chips = /** @type {const} */ (["session", "batch"]).map((name) => chip(place[name], link({ [name]: "" })));
  const tabs = MEASURES.map((status) =>
    h("a", { href: link({ status }), "aria-current": status === measure && "true" }, status),
  );
  /** @type {(action: string, label: string) => Element} */
  const button = (action, label) => h("button", { type: "button", "data-action": action, "data-key": action }, label);
  const estimate = "This is an estimate from the receipts, by UTC day. Meta's invoice decides what you pay.";
  return [
    h(
      "section",
      { id: "usage", class: "card wide", "data-key": "usage", "aria-label": "Usage" },
      h(
        "div",
        { class: "bar" },
        h("h2", {}, "Usage"),
        button("usageDays", `${from} to ${to}…`),
        button("usageFile", "Download CSV"),
        ...chips,
        h("nav", { "aria-label": "What is plotted" }, ...tabs),
      ),
      h("div", { class: "content" }, h("p", { class: "note plain" }, estimate), ...content(usage, place, measure)),
    ),
  ];
}

/** @type {Record<string, () => Promise<string>>} */
export const USAGE_ACTIONS = {
  usageDays() {
    const { from, to } = queryOf(here());
    /** @type {(label: string, name: string, value: string) => Element} */
    const day = (label, name, value) => field(label, h("input", { name, type: "date", value, required: "" }));
    return askFor(
      "Choose the days",
      [day("First day", "from", from), day("Last day", "to", to)],
      "Show",
      async (days) => {
        await call("GET", "usage", { ...queryOf(here()), ...days });
        location.hash = link(days);
        return "";
      },
    );
  },
  async usageFile() {
    const query = queryOf(here());
    const response = await request(
      "GET",
      "usage",
      { ...query, format: "csv", separator: LOCAL_SEPARATOR },
      undefined,
      LONG_MS,
    );
    download(await response.blob(), `usage-${query.from}-${query.to}.csv`);
    return "The usage is downloaded.";
  },
};

/** @type {Page} */
export const usagePage = {
  label: "Usage",
  fetch: (place) =>
    call("GET", "usage", queryOf(place)).then(
      ({ data }) => data,
      (error) => (hasStatus(error, 400) || hasStatus(error, 404) ? wordsOf(error) : Promise.reject(error)),
    ),
  show,
};
