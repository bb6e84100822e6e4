// A message as a phone shows it. Its file is named and never fetched.

/** @import {Link, Preview} from "./import-api.js" */
/** @import {Child} from "./dom.js" */

import { h } from "./dom.js";

/** @type {Record<string, string>} */
const STYLES = { "*": "b", _: "i", "~": "s" };
/** A mark counts only at a word's edge, and with no space on its inner side. */
const STYLED = /((?<![\p{L}\p{N}{/])(?:\*\S[^\n*]*(?<!\s)\*|_\S[^\n_]*(?<!\s)_|~\S[^\n~]*(?<!\s)~)(?![\p{L}\p{N}]))/u;

/** @type {(text: string) => Child[]} */
const styled = (text) =>
  text.split(STYLED).map((part, place) => (place % 2 ? h(STYLES[part[0]], {}, part.slice(1, -1)) : part));

/** @type {(kind: string, link: Link) => Element} */
const link = (kind, { label, address }) =>
  h("div", { class: kind }, h("span", {}, label), address && h("code", { dir: "ltr" }, address));

/** @param {Preview} preview */
export const bubble = ({ media, header, body, footer, buttons }) =>
  h(
    "div",
    { class: "bubble phone" },
    media && link("file", media),
    header && h("strong", { dir: "auto" }, header),
    body && h("p", { dir: "auto" }, ...styled(body)),
    footer && h("small", { dir: "auto" }, footer),
    ...buttons.map((button) => link("action", button)),
  );
