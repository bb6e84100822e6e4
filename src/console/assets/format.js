// Numbers, times and messages as people read them.

/** @import {Message} from "./api.js" */

import { h } from "./dom.js";

const PREVIEW_CHARACTERS = 160;

/** What a spreadsheet in the reader's language expects. */
export const LOCAL_SEPARATOR = (0.5).toLocaleString(navigator.language).includes(",") ? "semicolon" : "comma";

/** @param {number} number */
export const count = (number) => number.toLocaleString("en");

/** @type {(number: number, noun: string) => string} */
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** @param {string} words */
export const sentence = (words) => words.charAt(0).toUpperCase() + words.slice(1).replace(/([^.?!])$/, "$1.");

/** @param {number} seconds */
export function span(seconds) {
  if (seconds < 60) return `${Math.round(seconds)} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86_400)} days`;
}

/** @param {string} time */
export const secondsUntil = (time) => (Date.parse(time) - Date.now()) / 1000;

/**
 * In the reader's time zone, with the date unless it is today.
 * @param {string} time
 */
export function moment(time) {
  const date = new Date(time);
  const today = date.toDateString() === new Date().toDateString();
  const day = today ? "" : `${date.toLocaleDateString("en-GB", { dateStyle: "medium" })}, `;
  return h("time", { datetime: time, title: time }, day + date.toLocaleTimeString("en-GB"));
}

/** @param {Message} message */
export function recipient({ chatJid, body }) {
  if (chatJid) return chatJid.replace(/^(\d+)@s\.whatsapp\.net$/, "+$1");
  return ["string", "number"].includes(typeof body?.to) ? String(body?.to).slice(0, 64) : "No recipient";
}

/**
 * The words of a message. Over SQL a body can be any object, so no field has a type that can be relied on.
 * @param {Pick<Message, "body">} message
 */
export function wording({ body }) {
  if (!body) return "[large body]";
  if (body.bodyDropped) return "[no longer stored]";
  const type = typeof body.type === "string" ? body.type : "text";
  const part = body[type];
  const places = [body.text, part?.body?.text, part?.body, part?.caption, part?.name, part?.emoji, body.name];
  const ofMedia = [body.media?.caption, body.media?.filename, body.caption];
  const words = [...places, ...ofMedia].find((value) => value && typeof value === "string");
  return type === "text" ? (words ?? "[no text]") : `[${type}] ${words ?? ""}`;
}

/** @param {Message} message */
export const preview = (message) => wording(message).slice(0, PREVIEW_CHARACTERS);

/** @type {Record<string, "good" | "warn" | "bad" | "busy">} */
const TONES = {
  active: "good",
  sent: "good",
  delivered: "good",
  read: "good",
  played: "good",
  queued: "busy",
  sending: "busy",
  scheduled: "busy",
  waiting: "busy",
  throttled: "warn",
  unknown: "warn",
  held: "bad",
  failed: "bad",
  undelivered: "bad",
};

/** @param {string} state */
export const tone = (state) => TONES[state] ?? "plain";

/** @param {string} state */
export const badge = (state) => h("span", { class: `badge ${tone(state)}` }, state);

/**
 * Status and delivery in one word.
 * @param {{status: string | null, delivery: string | null}} message
 */
export const outcome = ({ status, delivery }) => (delivery === "failed" ? "undelivered" : (delivery ?? status ?? ""));

/** @param {Message} message */
export const outcomeBadge = (message) =>
  message.heldForQuality && outcome(message) === "sent"
    ? h("span", { class: "badge warn", title: "Meta holds it for a quality check" }, "in review")
    : badge(outcome(message));
