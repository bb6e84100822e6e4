// The list of messages: fetching a page and showing it.

/** @import {Message, Page, Session} from "./api.js" */
/** @import {Place} from "./place.js" */
/** @typedef {Page | "too many sessions" | "no such list"} Listing */

import { api, hasStatus } from "./api.js";
import { empty, h } from "./dom.js";
import { badge, moment, outcome, preview, recipient } from "./format.js";
import { link, listLink } from "./place.js";

const PAGE = 25;
/** Without a search term, each session costs a request. */
const MOST_MERGED = 12;
const STATUSES = ["", "queued", "sending", "sent", "undelivered", "failed", "unknown", "canceled", "expired"];

/** @type {(session: Session, status: string) => boolean} */
const mayHave = ({ backlog, sending, unknown }, status) => ({ queued: backlog, sending, unknown })[status] !== 0;

/** @type {(place: Place, sessions: Session[]) => Promise<Listing>} */
export async function fetchListing({ q, session, status, cursor }, sessions) {
  // It is no status of the API's: such a message is sent, and a receipt has said that it failed.
  const isUndelivered = status === "undelivered";
  const query = { status: isUndelivered ? "" : status, delivery: isUndelivered ? "failed" : "", cursor, limit: PAGE };
  try {
    if (q.trim()) return await api.search({ q, session, ...query });
    const names = session ? [session] : sessions.filter((each) => mayHave(each, status)).map((each) => each.session);
    if (names.length > MOST_MERGED) return "too many sessions";
    return merge(await Promise.all(names.map((name) => api.messages(name, query))));
  } catch (error) {
    if (hasStatus(error, 400) || hasStatus(error, 404)) return "no such list";
    throw error;
  }
}

/**
 * Ids sort by time and a cursor is an id, so one cursor serves all sessions.
 * @type {(pages: Page[]) => Page}
 */
function merge(pages) {
  const all = pages.flatMap((page) => page.data).sort((a, b) => (a.outboxId < b.outboxId ? 1 : -1));
  const more = all.length > PAGE || pages.some((page) => page.next);
  return { data: all.slice(0, PAGE), next: more ? all[PAGE - 1].outboxId : null };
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
  if (listing === "too many sessions") {
    return empty("Choose a session", "Or search all of them by recipient, key or id.");
  }
  if (listing.data.length) return h("ul", {}, ...listing.data.map((message) => row(message, place)));
  if (place.q) return empty("Nothing matches", "Give a whole key or id, or a number with its country code.", reset);
  if (place.status || place.cursor) return empty("No such messages", "None is left in this list.", reset);
  return empty("No messages yet", "They show here as soon as an app sends one, over HTTP or SQL.");
}

/** @type {(listing: Listing | undefined, place: Place) => (Element | false)[]} */
export function messageList(listing, place) {
  const chips = /** @type {const} */ (["session", "q"]).map((name) => {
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
