// The table of all organizations' sessions, and what a live check found.

/** @import {AdminSession, Finding} from "./admin-api.js" */

import { empty, h } from "./dom.js";
import { badge, count, sentence, span, tone } from "./format.js";
import { health } from "./waiting.js";

const TONES = { ok: "good", warning: "warn", error: "bad" };

/** @param {Finding[]} findings */
export function findingList(findings) {
  /** @param {Finding} finding */
  const item = ({ check, level, message, fix }) =>
    h(
      "li",
      {},
      h("span", { class: `badge ${TONES[level]}` }, level),
      h(
        "div",
        {},
        h("strong", {}, `${check.charAt(0).toUpperCase()}${check.slice(1)}: `),
        message,
        fix && h("p", { class: "muted" }, sentence(fix)),
      ),
    );
  return h("ul", { class: "findings" }, ...findings.map(item));
}

/** @type {(session: AdminSession, checked: Finding[] | string | undefined) => Element} */
function rows({ name, organization, provider, source, problem, warning, report, ...settings }, checked) {
  /** @type {(action: string, label: string) => Element} */
  const button = (action, label) =>
    h("button", { type: "button", "data-action": action, "data-name": name, "aria-label": `${label}: ${name}` }, label);
  /** @param {Element} content */
  const wide = (content) => h("tr", {}, h("td", { colspan: 6 }, content));
  const trouble = problem ?? report.reason;
  return h(
    "tbody",
    { "data-key": name },
    h(
      "tr",
      {},
      h("td", {}, h("strong", {}, name), h("span", { class: "muted" }, source === "file" ? "in a file" : "stored")),
      h("td", {}, h("bdi", {}, organization)),
      h("td", {}, provider, h("span", { class: "muted" }, String(settings.phone_number_id ?? settings.from ?? ""))),
      h("td", {}, problem ? h("span", { class: "badge bad" }, "unusable") : badge(report.state)),
      h(
        "td",
        { class: "figure" },
        count(report.backlog),
        h("span", { class: "unit" }, " queued"),
        report.oldestDueSeconds >= 1 && h("span", { class: "muted" }, `oldest ${span(report.oldestDueSeconds)}`),
      ),
      h(
        "td",
        {},
        h("div", { class: "buttons" }, source === "stored" && button("delete", "Delete"), button("check", "Check")),
      ),
    ),
    trouble && wide(h("div", { class: `note ${problem ? "bad" : tone(report.state)}` }, sentence(trouble))),
    ...health(report).map((note) => note && wide(note)),
    warning && !checked && wide(h("div", { class: "note warn" }, sentence(warning))),
    checked && wide(typeof checked === "string" ? h("p", { class: "muted" }, checked) : findingList(checked)),
  );
}

/**
 * @param {AdminSession[]} sessions
 * @param {Map<string, Finding[] | string>} checks By name: what was found, or words in its place.
 * @param {{filtered: boolean, previous: boolean, next: boolean}} page
 */
export function sessionTable(sessions, checks, { filtered, previous, next }) {
  if (!sessions.length && filtered) return [empty("No session matches", "Type part of a name or of an organization.")];
  if (!sessions.length && !previous) return [empty("No sessions yet", "Add the first number with the form.")];
  const headings = ["Session", "Organization", "Provider", "State", "Queued", ""];
  const head = headings.map((text) => h("th", { class: text === "Queued" && "figure" }, text));
  /** @type {(action: string, label: string) => Element} */
  const turn = (action, label) => h("button", { type: "button", "data-action": action, "data-key": action }, label);
  return [
    h("table", {}, h("thead", {}, h("tr", {}, ...head)), ...sessions.map((one) => rows(one, checks.get(one.name)))),
    (previous || next) &&
      h("nav", { class: "bar pages" }, previous && turn("previous", "Previous"), next && turn("next", "Next")),
  ];
}
