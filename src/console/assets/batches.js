// The list of batches, and the bar that shows how one is doing.

/** @import {Batch, BatchPage} from "./batch-api.js" */
/** @import {Page} from "./pages.js" */
/** @import {Place} from "./place.js" */

import { batchApi } from "./batch-api.js";
import { empty, h, svg } from "./dom.js";
import { badge, count, moment } from "./format.js";
import { pager } from "./parts.js";

const PAGE = 25;

/** @param {string} name */
export const batchLink = (name) => `#${new URLSearchParams({ page: "batch", batch: name })}`;

/**
 * Each message is in one of these.
 * @type {(batch: Batch) => [kind: string, label: string, messages: number][]}
 */
export const shares = (batch) => [
  ["read", "read", batch.read],
  ["delivered", "delivered, unread", batch.delivered - batch.read],
  ["accepted", "sent, no receipt yet", batch.sent - batch.delivered - batch.undelivered],
  ["doubtful", "unknown", batch.unknown],
  ["undelivered", "undelivered", batch.undelivered],
  ["refused", "failed", batch.failed],
  ["withdrawn", "canceled or expired", batch.canceled + batch.expired],
];

/** @param {Batch} batch */
export const finished = ({ total, queued, sending }) => total - queued - sending;

/** @param {Batch} batch */
export function progress(batch) {
  const present = shares(batch).filter(([, , messages]) => messages > 0);
  // One failure among thousands stays visible.
  const widths = present.map(([, , messages]) => Math.max((messages / batch.total) * 100, 0.4));
  const left = ((batch.total - finished(batch)) / batch.total) * 100;
  const whole = widths.reduce((sum, width) => sum + width, left);
  let x = 0;
  const parts = present.map(([kind, label, messages], place) => {
    const part = { class: kind, x, width: widths[place], height: 1 };
    x += widths[place];
    return svg("rect", part, svg("title", {}, `${count(messages)} ${label}`));
  });
  const summary = `${count(finished(batch))} of ${count(batch.total)} finished`;
  const frame = { viewBox: `0 0 ${whole} 1`, preserveAspectRatio: "none", role: "img", "aria-label": summary };
  return svg("svg", { class: "progress", ...frame }, ...parts);
}

/** @param {Batch} batch */
export const stateBadge = ({ phase }) =>
  ["paused", "expired"].includes(phase) ? h("span", { class: "badge warn" }, phase) : badge(phase);

/** @param {Batch} batch */
function row(batch) {
  const wrong = batch.failed + batch.undelivered + batch.expired;
  return h(
    "li",
    { "data-key": batch.batch },
    h(
      "a",
      { href: batchLink(batch.batch) },
      h("bdi", { class: "to" }, batch.batch),
      stateBadge(batch),
      progress(batch),
      h("span", {}, h("b", {}, count(batch.sent)), ` of ${count(batch.total)} sent`),
      h("span", {}, h("b", {}, count(batch.delivered)), " delivered"),
      h("span", {}, h("b", { class: wrong > 0 && "bad" }, count(wrong)), " went wrong"),
      batch.scheduledFor ? h("span", { class: "when" }, "for ", moment(batch.scheduledFor)) : moment(batch.createdAt),
    ),
  );
}

/** @type {(listing: BatchPage | undefined, place: Place, capabilities: string[]) => Element[]} */
function list(listing, place, capabilities) {
  const starts = [
    h("a", { class: "button", href: "#page=send" }, "Send a message"),
    h("a", { class: "button primary", href: "#page=import" }, "Import a list"),
  ];
  const start = capabilities.includes("send") && h("div", { class: "buttons" }, ...starts);
  const none = empty("No batches yet", "Import a spreadsheet to send one message to everyone in it.");
  const rows = listing?.data.length ? h("ul", {}, ...listing.data.map(row)) : none;
  return [
    h(
      "section",
      { id: "batches", class: "card wide", "data-key": "batches", "aria-label": "Batches" },
      h("div", { class: "bar" }, h("h2", {}, "Batches"), start),
      h("div", { class: "rows" }, listing ? rows : empty("Loading…", "")),
      pager(place.cursor, listing?.next),
    ),
  ];
}

/** @type {Page} */
export const batchesPage = {
  label: "Batches",
  fetch: ({ cursor }) => batchApi.list({ cursor, limit: PAGE }),
  show: list,
};
