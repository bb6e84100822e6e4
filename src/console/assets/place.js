// What is being looked at. It lives in the address's fragment, so links can be shared and Back works.

/**
 * `page` is empty for the messages.
 * `session`, `status`, `batch`, `code` (a provider's), `q` and `cursor` choose the list.
 * `message` and `of`, its session, choose the open message.
 * @typedef {Record<"page" | "session" | "status" | "batch" | "code" | "q" | "cursor" | "message" | "of", string>} Place
 */

const fragment = () => new URLSearchParams(location.hash.slice(1));

/** @returns {Place} */
export function here() {
  const given = fragment();
  /** @param {string} name */
  const part = (name) => given.get(name) ?? "";
  return {
    page: part("page"),
    session: part("session"),
    status: part("status"),
    batch: part("batch"),
    code: part("code"),
    q: part("q"),
    cursor: part("cursor"),
    message: part("message"),
    of: part("of"),
  };
}

/** @param {Partial<Place>} change */
export const link = (change) =>
  `#${new URLSearchParams(Object.entries({ ...here(), ...change }).filter(([, value]) => value))}`;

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
