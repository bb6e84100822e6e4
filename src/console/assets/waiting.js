// What a session's messages wait for, and what its provider has said of it.

/** @import {Account, PausedTemplate, RecipientLimit, Session} from "./api.js" */

import { h } from "./dom.js";
import { count, counted, moment, secondsUntil, sentence, span } from "./format.js";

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

const STANDINGS = {
  warned: "Meta has warned the account.",
  restricted: "Meta has restricted the account.",
  disabled: "Meta has disabled the account.",
};

/** @param {Account} account */
function accountNotes({ limit, standing }) {
  const most = limit?.recipients == null ? "any number of recipients" : counted(limit.recipients, "recipient");
  return [
    standing !== null &&
      standing.standing !== "good" &&
      h(
        "div",
        { class: `note ${standing.standing === "warned" ? "warn" : "bad"}`, "data-key": "standing" },
        STANDINGS[standing.standing],
        standing.detail &&
          h(
            "p",
            { class: "muted" },
            sentence(standing.detail.replace(/\b[A-Z]+_[A-Z_]+\b/g, (code) => code.replaceAll("_", " ").toLowerCase())),
          ),
        standing.until && h("p", { class: "muted" }, "Until ", moment(standing.until)),
      ),
    limit && h("p", { class: "muted", "data-key": "tier" }, `Meta allows ${most} a day.`),
  ];
}

/** @param {NonNullable<Session["receiptsStopped"]>} silence */
const noReceipts = ({ since, messages }) =>
  h(
    "div",
    { class: "note warn", "data-key": "receipts" },
    `No receipt has come for ${counted(messages, "message")} sent since `,
    moment(since),
    ".",
    h("p", { class: "muted" }, "They may not be arriving. Check the number's connection, and the provider's webhook."),
  );

/** @param {Session} session */
export const health = ({ receiptsStopped, account }) => [
  receiptsStopped && noReceipts(receiptsStopped),
  ...(account ? accountNotes(account) : []),
];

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
