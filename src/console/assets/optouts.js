// The page of opt-outs: who gets no marketing, or nothing at all.

/** @import {OptOut, OptOutPage} from "./api.js" */
/** @import {Page} from "./pages.js" */
/** @import {Place} from "./place.js" */
/** @typedef {OptOutPage | "not a recipient"} OptOutListing */

import { api, hasStatus } from "./api.js";
import { empty, h } from "./dom.js";
import { moment } from "./format.js";
import { chip, pager } from "./parts.js";
import { listLink } from "./place.js";

const PAGE = 50;
const SCOPES = { "": "any scope", marketing: "marketing", all: "everything" };

/** @type {Record<string, string>} */
const REASONS = {
  operator: "Added by an operator",
  import: "Imported from a list",
  user_preferences: "Stopped offers in WhatsApp",
  stop_word: "Replied with a stop word",
  refusal: "The provider refused a message for it",
};

/** @type {(place: Place) => Promise<OptOutListing>} */
async function fetchOptOuts({ q, status, cursor }) {
  try {
    return await api.optOuts({ to: q.trim(), scope: status, cursor, limit: PAGE });
  } catch (error) {
    if (hasStatus(error, 400)) return "not a recipient";
    throw error;
  }
}

/** @type {(entry: OptOut, canManage: boolean) => Element} */
function row({ to, scope, reason, since, customerReason }, canManage) {
  const remove = { type: "button", "data-action": "allow", "data-to": to, "aria-label": `Remove the opt-out of ${to}` };
  const messages = listLink({ page: "", q: to, status: "", session: "" });
  const reasons = [customerReason, reason].flatMap((word) => (word ? [REASONS[word] ?? word] : []));
  return h(
    "li",
    { "data-key": to },
    h("a", { class: "to", href: messages, title: "Show this recipient's messages" }, h("bdi", {}, to)),
    h("span", { class: `badge ${scope === "all" ? "bad" : "warn"}` }, scope === "all" ? "no messages" : "no marketing"),
    h("span", { class: "muted why" }, reasons.join(" · ")),
    moment(since),
    canManage && h("button", remove, "Remove"),
  );
}

/** @type {(listing: OptOutListing | undefined, place: Place, canManage: boolean) => Element} */
function rows(listing, place, canManage) {
  const reset = h("a", { href: listLink({ q: "", status: "" }) }, "Show all opt-outs");
  if (!listing) return empty("Loading…", "");
  if (listing === "not a recipient") return empty("Nothing matches", "Give a number with its country code.", reset);
  if (listing.data.length) return h("ul", {}, ...listing.data.map((entry) => row(entry, canManage)));
  if (place.q && !place.status) return empty("Not opted out", "This recipient gets every message.", reset);
  if (place.status || place.cursor) return empty("No such opt-outs", "None is left in this list.", reset);
  return empty("Nobody has opted out", "Customers show here as soon as they stop your offers in WhatsApp.");
}

/** @type {(listing: OptOutListing | undefined, place: Place, canManage: boolean) => Element} */
function list(listing, place, canManage) {
  const filter = chip(place.q, listLink({ q: "" }));
  const tabs = Object.entries(SCOPES).map(([status, label]) =>
    h("a", { href: listLink({ status }), "aria-current": place.status === status && "true" }, label),
  );
  const next = typeof listing === "object" && listing.next;
  return h(
    "section",
    { id: "opt-outs", class: "card", "aria-label": "Opt-outs" },
    h("div", { class: "bar" }, h("h2", {}, "Opt-outs"), filter, h("nav", { "aria-label": "Scope" }, ...tabs)),
    h("div", { class: "entries" }, rows(listing, place, canManage)),
    pager(place.cursor, next, ["First", "Next"]),
  );
}

function addForm() {
  /** @type {(scope: string, label: string, remark: string) => Element} */
  const choice = (scope, label, remark) =>
    h(
      "label",
      { class: "choice" },
      h("input", { type: "radio", name: "scope", value: scope, checked: scope === "marketing" && "" }),
      h("span", {}, h("b", {}, label), h("span", { class: "muted" }, remark)),
    );
  const number = {
    id: "opt-out-to",
    name: "recipient",
    "data-own": "",
    required: "",
    autocomplete: "off",
    placeholder: "+15550001111",
  };
  return h(
    "form",
    { "data-submit": "suppress" },
    h("label", { for: number.id }, "Recipient"),
    h("input", number),
    choice("marketing", "No marketing", "Codes, receipts and replies still go out."),
    choice("all", "No messages", "Nothing goes out, from any session."),
    h("button", { type: "submit", class: "primary" }, "Add opt-out"),
  );
}

/** @param {boolean} canManage */
const aside = (canManage) =>
  h(
    "section",
    { class: "card aside" },
    h("h2", {}, canManage ? "Add an opt-out" : "How opt-outs work"),
    canManage && addForm(),
    h("p", { class: "muted" }, "A message that an opt-out forbids fails without a call, even if it is queued already."),
    h("p", { class: "muted" }, "Customers can lift their own opt-outs. Only an operator lifts an operator's."),
  );

/** @type {Page} */
export const optOutPage = {
  label: "Opt-outs",
  find: "Find an opt-out by recipient",
  fetch: fetchOptOuts,
  show: (listing, place, can) => [aside(can.includes("manage")), list(listing, place, can.includes("manage"))],
};
