// The pages beside the messages. Each fills the whole width, and shares the search box and the refresh.

/** @import {Child} from "./dom.js" */
/** @import {Place} from "./place.js" */
/**
 * A page has a `label` in the header, or lies `under` one that has. `find` says what the search box takes there,
 * if not a message. `show` gets what `fetch` gave, or undefined until it has.
 * @typedef {{
 *   label?: string, under?: string, find?: string, fetch: (place: Place) => Promise<any>,
 *   show: (data: any, place: Place, capabilities: string[]) => Child[],
 * }} Page
 */

import { batchPage } from "./batch.js";
import { batchesPage } from "./batches.js";
import { chatPage } from "./chat.js";
import { h } from "./dom.js";
import { importPage } from "./import.js";
import { optOutPage } from "./optouts.js";
import { sendPage } from "./send.js";
import { usagePage } from "./usage.js";

/** @type {Map<string, Page>} */
export const PAGES = new Map([
  ["batches", batchesPage],
  ["batch", batchPage],
  ["import", importPage],
  ["send", sendPage],
  ["opt-outs", optOutPage],
  ["usage", usagePage],
  ["chat", chatPage],
]);

/** @param {Place} place */
export function pageLinks(place) {
  const current = PAGES.has(place.page) ? (PAGES.get(place.page)?.under ?? place.page) : "";
  /** @type {(name: string, label: string) => Element} */
  const pageLink = (name, label) =>
    h("a", { href: name ? `#page=${name}` : "#", "aria-current": name === current && "page" }, label);
  return [
    pageLink("", "Messages"),
    ...[...PAGES].flatMap(([name, { label }]) => (label ? [pageLink(name, label)] : [])),
  ];
}
