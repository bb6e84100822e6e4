// The parts that several pages show.

/** @import {Child} from "./dom.js" */

import { h } from "./dom.js";
import { count } from "./format.js";
import { link } from "./place.js";

/** @type {(filter: string, without: string) => Child} `without` is the link that removes it. */
export const chip = (filter, without) =>
  filter &&
  h("a", { class: "chip", href: without, "aria-label": `Remove the filter ${filter}` }, h("bdi", {}, filter), "×");

/** @type {(cursor: string, next: string | false | null | undefined, labels?: string[]) => Element | false} */
export function pager(cursor, next, [first, more] = ["Newest", "Older"]) {
  const turns = [
    h("a", { class: "button", href: Boolean(cursor) && link({ cursor: "" }) }, first),
    h("a", { class: "button", href: next && link({ cursor: next }) }, more),
  ];
  return Boolean(next || cursor) && h("nav", { class: "bar pages", "aria-label": "Pages" }, ...turns);
}

/** @type {(label: string, value: number, remark: string, alarm?: string) => Element} */
export const figure = (label, value, remark, alarm) =>
  h("div", {}, h("dt", {}, label), h("dd", { class: value > 0 && alarm }, count(value)), h("dd", {}, remark));
