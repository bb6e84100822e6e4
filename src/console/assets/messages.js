// The list of messages: fetching a page and showing it.

/** @import {Message, Page} from "./api.js" */
/** @import {Place} from "./place.js" */
/** @typedef {(Page & {tag?: string}) | "no such list"} Listing */

import { api, hasStatus } from "./api.js";
import { chatLink } from "./chat.js";
import { empty, h } from "./dom.js";
import { moment, outcomeBadge, preview, recipient } from "./format.js";
import { chip, pager } from "./parts.js";
import { listLink, messageLink } from "./place.js";

const PAGE = 25;
const STATUSES = ["", "queued", "sending", "sent", "undelivered", "failed", "unknown", "canceled", "expired"];
/** @type {Map<string, Record<string, string>>} The API's `sent` is both of these. */
const TABS = new Map();
TABS.set("sent", { status: "sent", undelivered: "false" }).set("undelivered", { delivery: "failed" });

/**
 * A fallback and its original name each other by id alone.
 * @type {(place: Place) => Promise<Message | "missing">}
 */
export async function fetchMessage({ message: id, of }) {
  const session = of || (await api.search({ q: id })).data.find(({ outboxId }) => outboxId === id)?.session;
  if (!session) return "missing";
  return api.message(session, id).catch((error) => (hasStatus(error, 404) ? "missing" : Promise.reject(error)));
}

/** @type {(place: Place) => Promise<Listing>} */
export async function fetchListing({ q, session, status, batch, tag, code, cursor }) {
  const query = { session, batch, tag, providerCode: code, cursor, limit: PAGE, ...(TABS.get(status) ?? { status }) };
  try {
    const whole = await api.search({ q, ...query });
    if (whole.data.length || !q.trim()) return { ...whole, tag };
    const tagged = !tag && (await api.search({ ...query, tag: q.trim() }));
    if (tagged && tagged.data.length > 0) return { ...tagged, tag: q.trim() };
    return await api.search({ prefix: q.trim().replace(/\*$/, ""), ...query });
  } catch (error) {
    if (hasStatus(error, 400) || hasStatus(error, 404)) return "no such list";
    throw error;
  }
}

/** @type {(message: Message, place: Place) => Element} */
function row(message, place) {
  const href = messageLink(message.outboxId, message.session);
  return h(
    "li",
    { "data-key": message.outboxId },
    h(
      "a",
      { href, "aria-current": place.message === message.outboxId && "true" },
      outcomeBadge(message),
      h("bdi", { class: "to" }, recipient(message)),
      h("bdi", { class: "words" }, preview(message)),
      h(
        "span",
        { class: "via muted" },
        message.fallbackOf && h("span", { title: "A fallback" }, "↳ "),
        message.session,
      ),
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
  const chat =
    /^\s*\+[\d ().-]{7,}$/.test(place.q) && h("a", { href: chatLink("", place.q) }, "See whether they have written");
  if (place.q)
    return empty(
      "Nothing matches",
      "Give an id, a tag, a key's start, or a number with its country code.",
      chat,
      reset,
    );
  if (place.status || place.batch || place.tag || place.cursor)
    return empty("No such messages", "None is left in this list.", reset);
  return empty("No messages yet", "They show here as soon as an app sends one, over HTTP or SQL.");
}

/** @type {(listing: Listing | undefined, place: Place, canSend: boolean) => (Element | false)[]} */
export function messageList(listing, place, canSend) {
  const chips = /** @type {const} */ (["session", "batch", "tag", "code", "q"]).map((name) =>
    chip(place[name], listLink({ [name]: "" })),
  );
  const tabs = STATUSES.map((status) =>
    h("a", { href: listLink({ status }), "aria-current": place.status === status && "true" }, status || "all"),
  );
  const next = typeof listing === "object" && listing.next;
  const tag = canSend && typeof listing === "object" && listing.tag;
  const cancel =
    tag && h("button", { type: "button", "data-action": "cancelTag", "data-id": tag }, "Cancel by this tag…");
  return [
    h(
      "div",
      { class: "bar" },
      h("h2", {}, "Messages"),
      ...chips,
      cancel,
      h("nav", { "aria-label": "Status" }, ...tabs),
    ),
    h("div", { class: "rows" }, rows(listing, place)),
    pager(place.cursor, next),
  ];
}
