// The pages beside the messages. Each fills the whole width, and shares the search box and the refresh.

/** @import {Child} from "./dom.js" */
/** @import {Place} from "./place.js" */
/**
 * `find` says what the search box takes there. `show` gets what `fetch` gave, or undefined until it has.
 * @typedef {{
 *   label: string, find: string, fetch: (place: Place) => Promise<any>,
 *   show: (data: any, place: Place, capabilities: string[]) => Child[],
 * }} Page
 */

import { h } from "./dom.js";
import { optOutPage } from "./optouts.js";

/** @type {Map<string, Page>} */
export const PAGES = new Map([["opt-outs", optOutPage]]);

/** @param {Place} place */
export function pageLinks(place) {
  const current = PAGES.has(place.page) ? place.page : "";
  /** @type {(name: string, label: string) => Element} */
  const pageLink = (name, label) =>
    h("a", { href: name ? `#page=${name}` : "#", "aria-current": name === current && "page" }, label);
  return [pageLink("", "Messages"), ...[...PAGES].map(([name, { label }]) => pageLink(name, label))];
}
