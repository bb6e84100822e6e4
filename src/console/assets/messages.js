// The list of messages: fetching a page and showing it.

/** @import {Message, Page} from "./api.js" */
/** @import {Place} from "./place.js" */
/** @typedef {Page | "no such list"} Listing */

import { api, hasStatus } from "./api.js";
import { empty, h } from "./dom.js";
import { badge, moment, outcome, preview, recipient } from "./format.js";
import { link, listLink } from "./place.js";

const PAGE = 25;
const STATUSES = ["", "queued", "sending", "sent", "undelivered", "failed", "unknown", "canceled", "expired"];

/** @type {(place: Place) => Promise<Listing>} */
export async function fetchListing({ q, session, status, batch, code, cursor }) {
  // It is no status of the API's: such a message is sent, and a receipt has said that it failed.
  const isUndelivered = status === "undelivered";
  const filter = { status: isUndelivered ? "" : status, delivery: isUndelivered ? "failed" : "" };
  const query = { session, batch, providerCode: code, cursor, limit: PAGE, ...filter };
  try {
    const whole = await api.search({ q, ...query });
    if (whole.data.length || !q.trim()) return whole;
    return await api.search({ prefix: q.trim().replace(/\*$/, ""), ...query });
  } catch (error) {
    if (hasStatus(error, 400) || hasStatus(error, 404)) return "no such list";
    throw error;
  }
}

/** @type {(message: Message, place: Place) => Element} */
function row(message, place) {
  const href = link({ message: message.outboxId, of: message.session });
  return h(
    "li",
    { "data-key": message.outboxId },
    h(
      "a",
      { href, "aria-current": place.message === message.outboxId && "true" },
      badge(outcome(message)),
      h("bdi", { class: "to" }, recipient(message)),
      h("bdi", { class: "words" }, preview(message)),
      h("span", { class: "via muted" }, message.session),
      moment(message.createdAt),
    ),
  );
}

/** @type {(listing: Listing | undefined, place: Place) => Element} */
function rows(listing, place) {
  const reset = h("a", { href: "#" }, "Clear the filters");
  if (!listing) return empty("Loading…", "");
  if (listing === "no such list") return empty("No such list", "The link's session or filter does not exist.", reset);
  if (listing.data.length) return h("ul", {}, ...listing.data.map((message) => row(message, place)));
  if (place.q) return empty("Nothing matches", "Give an id, a key's start, or a number with its country code.", reset);
  if (place.status || place.batch || place.cursor)
    return empty("No such messages", "None is left in this list.", reset);
  return empty("No messages yet", "They show here as soon as an app sends one, over HTTP or SQL.");
}

/** @type {(listing: Listing | undefined, place: Place) => (Element | false)[]} */
export function messageList(listing, place) {
  const chips = /** @type {const} */ (["session", "batch", "code", "q"]).map((name) => {
    const remove = { class: "chip", href: listLink({ [name]: "" }), "aria-label": `Remove the filter ${place[name]}` };
    return place[name] && h("a", remove, h("bdi", {}, place[name]), "×");
  });
  const tabs = STATUSES.map((status) =>
    h("a", { href: listLink({ status }), "aria-current": place.status === status && "true" }, status || "all"),
  );
  const next = typeof listing === "object" && listing.next;
  /** @type {(label: string, cursor: string | false) => Element} */
  const turn = (label, cursor) => h("a", { class: "button", href: cursor !== false && link({ cursor }) }, label);
  const pages = [turn("Newest", Boolean(place.cursor) && ""), turn("Older", next || false)];
  return [
    h("div", { class: "bar" }, h("h2", {}, "Messages"), ...chips, h("nav", { "aria-label": "Status" }, ...tabs)),
    h("div", { class: "rows" }, rows(listing, place)),
    Boolean(next || place.cursor) && h("nav", { class: "bar pages", "aria-label": "Pages" }, ...pages),
  ];
}
