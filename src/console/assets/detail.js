// One message: its verdict, its timeline and what can be done with it.

/** @import {Fallback, Message, Status, Step} from "./api.js" */
/** @import {Child} from "./dom.js" */

import { batchLink } from "./batches.js";
import { chatLink } from "./chat.js";
import { empty, h } from "./dom.js";
import { verdict } from "./explain.js";
import { moment, outcome, outcomeBadge, recipient, tone, wording } from "./format.js";
import { link, listLink, messageLink, newList } from "./place.js";

/** A long outage leaves a step for every probe. */
const MOST_STEPS = 100;
const MOST_CHARACTERS = 20_000;

/** @type {Record<string, [action: string, label: string] | undefined>} */
const ACTIONS = {
  queued: ["cancel", "Cancel message"],
  failed: ["retry", "Retry"],
  unknown: ["retry", "Resend…"],
  undelivered: ["resend", "Send again…"],
};

/** @type {Record<Status, string>} */
const STEPS = {
  queued: "Back in the queue",
  sending: "Handed to the provider",
  sent: "Accepted by the provider",
  failed: "Failed",
  unknown: "Outcome unknown",
  canceled: "Canceled",
  expired: "Expired",
};

/** @param {string} text */
const clip = (text) => (text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS)}… (cut short)` : text);

/** @type {(state: string, title: string, at: string, ...more: Child[]) => Element} */
const entry = (state, title, at, ...more) =>
  h("li", { class: tone(state) }, h("div", { class: "line" }, h("strong", {}, title), moment(at)), ...more);

/** @param {Step} step */
function stepEntry(step) {
  const codes = [step.attempt && `attempt ${step.attempt}`, step.errorCode, step.providerCode].filter(Boolean);
  const title = step.status ? STEPS[step.status] : `Receipt: ${step.delivery}`;
  return entry(
    outcome(step),
    step.errorCode === "ignored_fields" ? "Some fields are left out" : title,
    step.at,
    step.explanation && h("p", {}, step.explanation.meaning),
    step.errorMessage && h("q", {}, step.errorMessage),
    step.errorCode && h("code", { class: "muted" }, codes.join(" · ")),
  );
}

/** @param {Message} message */
function timeline({ createdAt, history = [] }) {
  const skipped = history.length - MOST_STEPS;
  return h(
    "ol",
    { class: "timeline" },
    entry("queued", "Stored in the outbox", createdAt),
    skipped > 0 && h("li", { class: "plain" }, `${skipped} earlier steps are not shown`),
    ...history.slice(-MOST_STEPS).map(stepEntry),
  );
}

/** @param {Record<string, unknown>} given As the provider's receipt has it. */
function pricing({ category, type, billable }) {
  const charge = typeof billable === "boolean" && (billable ? "billable" : "free");
  const words = [category, type, charge].filter((word) => typeof word === "string");
  return words.join(" · ").replaceAll("_", " ");
}

/** @param {Fallback} fallback */
function plan({ session, body, after, evenIfSent }) {
  const what = body ? `“${clip(wording({ body }))}”` : "The same message";
  const late = after ? `, or is not ${evenIfSent ? "delivered" : "sent"} within ${after}` : "";
  return `${what}${session ? ` by ${session}` : ""}, if this one fails${late}`;
}

/** @param {Message} message */
function facts(message) {
  /** @type {[string, Child][]} */
  const facts = [
    ["Session", h("a", { href: listLink({ session: message.session, q: "", status: "" }) }, message.session)],
    ["Key", message.idempotencyKey && h("code", {}, message.idempotencyKey)],
    ["Tag", message.tag && h("a", { href: newList({ tag: message.tag }) }, h("bdi", {}, message.tag))],
    ["Outbox id", h("code", {}, message.outboxId)],
    ["Provider's id", message.waMessageId && h("code", {}, message.waMessageId)],
    ["Attempts", String(message.attempts)],
    ["Priority", message.priority !== "normal" && message.priority],
    ["Batch", message.batch && h("a", { href: batchLink(message.batch) }, message.batch)],
    ["Purpose", message.purpose],
    ["Pricing", message.pricing && pricing(message.pricing)],
    ["Send at", message.sendAt && moment(message.sendAt)],
    ["Hours", message.hours && `${message.hours} in ${message.zone}`],
    ["Expires", message.expiresAt && moment(message.expiresAt)],
    ["On a reply", message.cancelOnReply && "It is canceled, if it is still queued"],
    ["Fallback", message.fallback && plan(message.fallback)],
  ];
  const given = facts.filter(([, value]) => value);
  return h("dl", { class: "facts" }, ...given.flatMap(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

/** @type {(title: string, value: unknown) => Child} */
const json = (title, value) =>
  value != null && h("details", {}, h("summary", {}, title), h("pre", {}, clip(JSON.stringify(value, null, 2))));

/** @type {(message: Message, canSend: boolean) => Element} */
function summary(message, canSend) {
  const { waiting, noRetry, fallbackId, fallbackOf } = message;
  const [headline, what, advice] = verdict(message);
  const [action, label] = (canSend && !noRetry && ACTIONS[outcome(message)]) || [];
  const data = { "data-action": action, "data-session": message.session, "data-id": message.outboxId };
  return h(
    "div",
    { class: `note verdict ${tone(outcome(message))}` },
    h("strong", {}, headline),
    h("p", {}, what),
    waiting?.until && h("p", {}, h("b", {}, "Not before: "), moment(waiting.until)),
    noRetry &&
      h(
        "p",
        { class: "no-retry" },
        h("b", {}, "It cannot be sent again. "),
        noRetry.meaning !== what && noRetry.meaning,
      ),
    advice && h("p", {}, h("b", {}, "What now: "), advice),
    fallbackId && h("a", { href: messageLink(fallbackId), "data-key": "fallback" }, "Show its fallback"),
    fallbackOf &&
      h("a", { href: messageLink(fallbackOf), "data-key": "original" }, "It is a fallback. Show the original"),
    action && h("button", { type: "button", "data-key": message.status, ...data }, label),
  );
}

/** @type {(message: Message | "missing" | undefined, canSend: boolean) => Element[]} */
export function detail(message, canSend) {
  const close = h("a", { class: "button close", href: link({ message: "", of: "" }), "data-key": "close" }, "Close");
  if (typeof message !== "object") {
    const gone = empty("No such message", "It is past its retention, or belongs to another organization.");
    return [h("div", { class: "bar" }, h("h2", {}, "Message"), close), message ? gone : empty("Loading…", "")];
  }
  return [
    h("div", { class: "bar" }, h("h2", {}, h("bdi", {}, recipient(message))), outcomeBadge(message), close),
    h(
      "div",
      { class: "content", "data-key": message.outboxId },
      summary(message, canSend),
      h("p", { class: "bubble", dir: "auto" }, clip(wording(message))),
      message.chatJid &&
        h("a", { href: chatLink(message.session, recipient(message)), "data-key": "chat" }, "Show the whole chat"),
      timeline(message),
      facts(message),
      json("Body", message.body),
      json("Metadata", message.metadata),
    ),
  ];
}
