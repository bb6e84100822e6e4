// What a session's messages wait for: paused templates, and the daily limit of recipients.

/** @import {PausedTemplate, RecipientLimit, Session} from "./api.js" */

import { h } from "./dom.js";
import { count, secondsUntil, span } from "./format.js";

const MOST_TEMPLATES = 3;

/** @param {PausedTemplate} template */
function pausedTemplate({ name, language, waiting, probeAt }) {
  const wait = probeAt ? secondsUntil(probeAt) : 0;
  const next = wait >= 1 ? `next try in ${span(wait)}` : "trying again";
  return h(
    "div",
    { class: "note warn", "data-key": `${name}/${language}` },
    h("bdi", {}, h("b", {}, name), ` (${language}) is paused by Meta.`),
    waiting > 0 && h("p", { class: "muted" }, `${count(waiting)} waiting · ${next}`),
  );
}

/** @param {RecipientLimit} limit */
function recipientLimit({ count: most, per, left, waiting, throughAt }) {
  const words = `${count(left)} of ${count(most)} recipients left per ${per.replace(/^1(?=[a-z]+$)/, "")}`;
  const through = throughAt ? ` · through in about ${span(Math.max(secondsUntil(throughAt), 1))}` : "";
  return h(
    "div",
    { class: `allowance ${waiting || !left ? "warn" : "good"}` },
    h("progress", { max: most, value: most - left, "aria-label": "Recipients used" }),
    h("p", {}, words),
    waiting > 0 && h("p", { class: "muted" }, `${count(waiting)} waiting${through}`),
  );
}

/** @type {(session: Session) => (Element | false | null)[]} */
export function waits({ pausedTemplates, recipientLimit: limit, templatesProblem }) {
  const more = pausedTemplates.length - MOST_TEMPLATES;
  return [
    ...pausedTemplates.slice(0, MOST_TEMPLATES).map(pausedTemplate),
    more > 0 && h("p", { class: "muted" }, `${count(more)} more templates are paused.`),
    limit && recipientLimit(limit),
    Boolean(templatesProblem) && h("p", { class: "note plain" }, "Its templates cannot be read: ", templatesProblem),
  ];
}
