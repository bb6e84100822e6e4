// What is being looked at. It lives in the address's fragment, so links can be shared and Back works.

/**
 * `page` is empty for the messages.
 * `session`, `status`, `batch`, `tag`, `code` (a provider's), `q` and `cursor` choose the list, and `from` and `to`
 * its days. `message` and `of`, its session if that is known, choose the open message.
 * @typedef {Record<(typeof LIST_PARTS)[number] | "message" | "of", string>} Place
 */

export const LIST_PARTS = /** @type {const} */ ([
  "page",
  "session",
  "status",
  "batch",
  "tag",
  "code",
  "q",
  "from",
  "to",
  "cursor",
]);

const fragment = () => new URLSearchParams(location.hash.slice(1));

export function here() {
  const given = fragment();
  const parts = [...LIST_PARTS, "message", "of"].map((name) => [name, given.get(name) ?? ""]);
  return /** @type {Place} */ (Object.fromEntries(parts));
}

/**
 * With none of the present filters.
 * @param {Partial<Place>} place
 */
export const newList = (place) => `#${new URLSearchParams(Object.entries(place).filter(([, value]) => value))}`;

/** @type {(id: string, session?: string) => string} */
export const messageLink = (id, session = "") => link({ message: id, of: session });

/** @param {Partial<Place>} change */
export const link = (change) => newList({ ...here(), ...change });

/**
 * The first page of another list, with no message open.
 * @param {Partial<Place>} change
 */
export const listLink = (change) => link({ cursor: "", message: "", of: "", ...change });

/** Takes a key out of the address, and out of this entry of the tab's history. */
export function takeKey() {
  const key = fragment().get("key");
  if (key !== null) history.replaceState(null, "", location.pathname + link({}).replace(/^#$/, ""));
  return key;
}
