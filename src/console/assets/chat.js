// One person's chat as a thread, ours and theirs. It is for looking things up: nothing is written or marked as read.

/** @import {Message} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Page} from "./pages.js" */
/** @import {Place} from "./place.js" */
/**
 * @typedef {{
 *   id: string, name: string | null, type: string, text: string | null,
 *   media: {filename: string | null, mimetype: string | null} | null,
 *   location: {latitude: number, longitude: number, name: string | null, address: string | null} | null,
 *   inReplyTo: {outboxId: string, quoted: boolean} | null,
 * }} Reply
 * @typedef {{at: string} & ({message: Message, reply: null} | {message: null, reply: Reply})} Entry
 * @typedef {{session: string, data: Entry[], next: string | null, windowEndsAt: string | null}} Thread
 */

import { call, hasStatus, LONG_MS, request, sessionPath } from "./api.js";
import { download, empty, h } from "./dom.js";
import { moment, outcomeBadge, preview, secondsUntil, span, wording } from "./format.js";
import { link, newList } from "./place.js";

const PAGE = 50;

/** @type {(session: string, recipient: string) => string} With no session, it is the one that they last wrote to. */
export const chatLink = (session, recipient) => newList({ page: "chat", session, q: recipient.trim() });

/** @type {(place: Place) => Promise<Thread | "missing">} */
async function fetchThread({ session: given, q, cursor }) {
  const session = q.trim() && (given || (await call("GET", "replies", { from: q, limit: 1 })).data[0]?.session);
  if (!session) return "missing";
  const path = `${sessionPath(session)}/chats/${encodeURIComponent(q)}`;
  const [page, window] = await Promise.all([call("GET", `${path}/thread`, { cursor, limit: PAGE }), call("GET", path)]);
  return { session, ...page, ...window };
}

/**
 * Oldest first. A reply's time is in whole seconds, which could put it before the message that it answers.
 * @param {Entry[]} entries
 */
function inOrder(entries) {
  const sentAt = new Map(entries.map(({ at, message }) => [message?.outboxId, Date.parse(at)]));
  /** @param {Entry} entry */
  const place = ({ at, reply }) => Math.max(Date.parse(at), (sentAt.get(reply?.inReplyTo?.outboxId ?? "") ?? 0) + 1);
  return entries.toReversed().sort((a, b) => place(a) - place(b));
}

/** @param {string | null} end */
function windowNote(end) {
  const unknown = "No reply is stored, so no 24-hour window is known. A session stores replies only if it is set to.";
  if (!end) return h("p", { class: "note plain" }, unknown);
  const left = secondsUntil(end);
  return left > 0
    ? h("p", { class: "note good" }, `The 24-hour window is open for another ${span(left)}, until `, moment(end), ".")
    : h(
        "p",
        { class: "note warn" },
        "The 24-hour window closed at ",
        moment(end),
        ". Meta delivers only templates now.",
      );
}

/** @type {(message: Message, at: string) => Element} */
function ours(message, at) {
  const { outboxId, session } = message;
  const details = h("a", { href: newList({ message: outboxId, of: session }) }, "Details");
  return h(
    "li",
    {
      class: message.status === "sent" && message.delivery !== "failed" ? "ours" : "ours unsent",
      "data-key": outboxId,
    },
    h("p", { class: "bubble", dir: "auto" }, wording(message)),
    h("p", { class: "about" }, moment(at), outcomeBadge(message), details),
  );
}

/** @type {(reply: Reply, at: string, entries: Entry[]) => Element} */
function theirs({ id, name, type, text, media, location: spot, inReplyTo }, at, entries) {
  const quoted = inReplyTo?.quoted && entries.find(({ message }) => message?.outboxId === inReplyTo.outboxId)?.message;
  const file = media?.filename || `${type}.${media?.mimetype?.match(/\/(\w{2,4})\b/)?.[1] ?? "bin"}`;
  const data = { "data-action": "downloadFile", "data-id": id, "data-name": file };
  const where = spot && [spot.name, spot.address, `${spot.latitude}, ${spot.longitude}`].filter(Boolean).join(" · ");
  return h(
    "li",
    { class: "theirs", "data-key": id },
    h(
      "div",
      { class: "bubble", dir: "auto" },
      quoted && h("q", {}, preview(quoted)),
      type !== "text" && h("span", { class: "muted" }, type === "button" ? "[tapped] " : `[${type}] `),
      where ?? text ?? (type === "text" && "[no longer stored]"),
      media && h("button", { type: "button", ...data }, "Download ", h("bdi", {}, file)),
    ),
    h("p", { class: "about" }, h("bdi", { class: "muted" }, name ?? "The customer"), moment(at)),
  );
}

/** @type {(thread: Thread | "missing" | undefined, place: Place) => Child[]} */
function content(thread, place) {
  if (!thread) return [empty("Loading…", "")];
  if (thread === "missing") return [empty("No such chat", "Nothing is stored from this number.")];
  const { data, next, windowEndsAt } = thread;
  const items = inOrder(data).map((entry) =>
    entry.message ? ours(entry.message, entry.at) : theirs(entry.reply, entry.at, data),
  );
  return [
    windowNote(windowEndsAt),
    next && h("a", { class: "button", href: link({ cursor: next }), "data-key": "earlier" }, "Earlier messages"),
    items.length ? h("ol", { class: "thread" }, ...items) : empty("No messages", "None is stored, from either side."),
    place.cursor && h("a", { class: "button", href: link({ cursor: "" }), "data-key": "latest" }, "Latest messages"),
  ];
}

/** @type {Record<string, (session: string, id: string, source: HTMLElement) => Promise<string>>} */
export const CHAT_ACTIONS = {
  async downloadFile(_session, id, { dataset: { name = "file" } }) {
    const response = await request("GET", `replies/${encodeURIComponent(id)}/media`, {}, undefined, LONG_MS);
    download(await response.blob(), name);
    return "The file is downloaded. It comes from outside, so open it with care.";
  },
};

/** @type {Page} */
export const chatPage = {
  under: "",
  fetch: (place) =>
    fetchThread(place).catch((error) =>
      hasStatus(error, 400) || hasStatus(error, 404) ? "missing" : Promise.reject(error),
    ),
  show: (thread, place) => [
    h(
      "section",
      { id: "chat", class: "card wide", "data-key": "chat", "aria-label": "Chat" },
      h(
        "div",
        { class: "line wraps" },
        h(
          "h2",
          {},
          "Chat with ",
          h("bdi", {}, place.q),
          thread?.session && h("span", { class: "muted" }, ` on ${thread.session}`),
        ),
        h("a", { href: newList({ session: place.session, q: place.q }) }, "Show as a list"),
      ),
      ...content(thread, place),
    ),
  ],
};
