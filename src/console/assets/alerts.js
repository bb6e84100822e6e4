// What needs someone's hand now, above everything else.

/** @import {AccountFault, Session} from "./api.js" */

import { h } from "./dom.js";
import { count, moment } from "./format.js";
import { newList } from "./place.js";

const MOST_FAULTS = 5;

/** @type {(fault: AccountFault, canSend: boolean) => Element} */
function accountFault({ session, providerCode, meaning, cure, undelivered, resendable, lastAt }, canSend) {
  const data = {
    "data-action": "resendForCode",
    "data-session": session,
    "data-id": providerCode,
    "data-count": resendable,
  };
  const them = h(
    "a",
    { href: newList({ session, status: "undelivered", code: providerCode }) },
    `${count(undelivered)} undelivered`,
  );
  return h(
    "div",
    { class: "note verdict bad", "data-key": `${session} ${providerCode}` },
    h("strong", {}, `${session}: ${meaning}`),
    h(
      "p",
      {},
      undelivered > 0 && them,
      undelivered > 0 && " · ",
      `code ${providerCode} · latest receipt `,
      moment(lastAt),
    ),
    h("p", {}, h("b", {}, "What now: "), cure),
    canSend && resendable > 0 && h("button", { type: "button", ...data }, `Resend ${count(resendable)} undelivered…`),
  );
}

/** @type {(unserved: Session[], all: Session[]) => Element} */
function noWorker(unserved, all) {
  const names = unserved.slice(0, MOST_FAULTS).map(({ session }) => session);
  const which =
    unserved.length < all.length ? ` for ${names.join(", ")}${unserved.length > names.length ? "…" : ""}` : "";
  return h(
    "div",
    { class: "note verdict bad", "data-key": "worker" },
    h("strong", {}, `No worker is running${which}`),
    h(
      "p",
      {},
      "Queued messages stay queued until ",
      h("code", {}, "wa-outbox serve"),
      " runs, without ",
      h("code", {}, "--only api"),
      ".",
    ),
  );
}

/** @type {(sessions: Session[], faults: AccountFault[], canSend: boolean) => (Element | false)[]} */
export function alerts(sessions, faults, canSend) {
  const more = faults.length - MOST_FAULTS;
  const unserved = sessions.filter(({ workerAlive }) => workerAlive === false);
  return [
    unserved.length > 0 && noWorker(unserved, sessions),
    ...faults.slice(0, MOST_FAULTS).map((fault) => accountFault(fault, canSend)),
    more > 0 && h("p", { class: "note bad" }, `${count(more)} more of these show once the first are dealt with.`),
  ];
}
