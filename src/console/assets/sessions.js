// The list of sessions, those in trouble first.

/** @import {Session} from "./api.js" */

import { empty, h } from "./dom.js";
import { badge, count, secondsUntil, sentence, span, tone } from "./format.js";
import { here, listLink } from "./place.js";
import { health, waits } from "./waiting.js";

const MOST_SHOWN = 50;
const URGENCY = ["held", "throttled", "paused", "active"];

/** @param {Session} session */
function hold({ explanation, reason, resumeAt, state, backlog }) {
  if (!explanation) return null;
  const wait = resumeAt ? secondsUntil(resumeAt) : 0;
  const next = state !== "paused" && backlog > 0 && wait >= 1 ? ` Next try in ${span(wait)}.` : "";
  const why = reason ? sentence(reason) : explanation.meaning;
  return h("div", { class: `note ${tone(state)}` }, why, h("p", { class: "muted" }, explanation.cure + next));
}

/** @type {(session: Session, hasOthers: boolean) => Element} */
function buttons({ session, state, backlog }, hasOthers) {
  /** @type {(action: string, label: string, key: string) => Element} */
  const button = (action, label, key) => {
    const data = { "data-action": action, "data-session": session, "data-key": key };
    return h("button", { type: "button", "aria-label": `${label}: ${session}`, ...data }, label);
  };
  return h(
    "div",
    { class: "buttons" },
    hasOthers && backlog > 0 && button("move", "Move…", "move"),
    state === "held" && button("resume", "Try now", "probe"),
    state === "paused" ? button("resume", "Resume", "switch") : button("pause", "Pause", "switch"),
  );
}

/** @type {(session: Session, canManage: boolean, hasOthers: boolean) => Element} */
function row(session, canManage, hasOthers) {
  const name = session.session;
  const limits = session.limits.map((limit) => `${count(limit.count)}/${limit.per.replace(/^1(?=[a-z]+$)/, "")}`);
  const backlog = [
    session.backlog ? `${count(session.backlog)} queued` : "No backlog",
    session.oldestDueSeconds >= 1 && `oldest ${span(session.oldestDueSeconds)}`,
    session.unknown && `${count(session.unknown)} unknown`,
  ];
  const choose = { href: listLink({ session: name }), "aria-current": here().session === name && "true" };
  return h(
    "li",
    { "data-key": name },
    h("div", { class: "line" }, h("a", choose, name), badge(session.state)),
    h("p", {}, backlog.filter(Boolean).join(" · ")),
    hold(session),
    ...health(session),
    ...waits(session),
    h(
      "div",
      { class: "line wraps" },
      h("span", { class: "muted" }, `${session.provider} · ${limits.join(", ") || "no limit"}`),
      canManage && buttons(session, hasOthers),
    ),
  );
}

/** @type {(sessions: Session[], filter: string, canManage: boolean) => (Element | false)[]} */
export function sessionList(sessions, filter, canManage) {
  if (!sessions.length) return [empty("No sessions", "Give this organization one in the server's configuration.")];
  const wanted = filter.trim().toLowerCase();
  const matches = sessions.filter(({ session, state }) => session.toLowerCase().includes(wanted) || state === wanted);
  if (!matches.length) return [empty("No session matches", "Type part of a name, or a state such as held.")];
  /** @param {Session} session */
  const rank = ({ session, state, receiptsStopped, account }) => {
    const isAiling = receiptsStopped || (account?.standing && account.standing.standing !== "good");
    return session.toLowerCase() === wanted ? -1 : URGENCY.indexOf(state) - (isAiling ? 0.5 : 0);
  };
  // Not by the backlog's size, or rows would swap places under the pointer.
  matches.sort((a, b) => rank(a) - rank(b) || Number(b.oldestDueSeconds > 60) - Number(a.oldestDueSeconds > 60));
  const more = matches.length - MOST_SHOWN;
  return [
    h("ul", {}, ...matches.slice(0, MOST_SHOWN).map((session) => row(session, canManage, sessions.length > 1))),
    more > 0 && h("p", { class: "bar muted" }, `${count(more)} more. Filter to find them.`),
  ];
}
