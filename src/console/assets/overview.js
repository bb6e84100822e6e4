// The totals and the chart of the last hour.

/** @import {Activity, Session} from "./api.js" */

import { h, svg } from "./dom.js";
import { count, span, tone } from "./format.js";
import { figure } from "./parts.js";

const MINUTES = 60;
const SERIES = /** @type {const} */ (["sent", "unknown", "undelivered", "failed"]);

/** @param {Activity[]} activity */
function byMinute(activity) {
  /** @param {Activity} row */
  const minuteOf = (row) => Math.floor(Date.parse(row.minute) / 60_000);
  // The server's clock may be ahead of the browser's.
  const last = activity.reduce((latest, row) => Math.max(latest, minuteOf(row)), Math.floor(Date.now() / 60_000));
  const first = last - MINUTES + 1;
  const minutes = Array.from({ length: MINUTES }, (_, place) => ({
    at: new Date((first + place) * 60_000).toLocaleTimeString("en-GB", { timeStyle: "short" }),
    sent: 0,
    unknown: 0,
    undelivered: 0,
    failed: 0,
  }));
  for (const row of activity) {
    const minute = minutes[minuteOf(row) - first];
    if (minute) for (const name of SERIES) minute[name] += row[name];
  }
  // The API's `sent` includes the undelivered.
  for (const minute of minutes) minute.sent = Math.max(minute.sent - minute.undelivered, 0);
  return minutes;
}

/** @param {ReturnType<typeof byMinute>} minutes */
function chart(minutes) {
  const peak = Math.max(...minutes.map((minute) => SERIES.reduce((sum, name) => sum + minute[name], 0)));
  const bars = minutes.map((minute, place) => {
    let y = 100;
    const parts = SERIES.filter((name) => minute[name]).map((name) => {
      // One failure among thousands stays visible.
      const height = Math.max((minute[name] / peak) * 94, 3);
      y -= height;
      return svg("rect", { class: `${tone(name)} ${name}`, x: place * 10 + 1.5, width: 7, y, height });
    });
    const title = `${minute.at}: ${SERIES.map((name) => `${count(minute[name])} ${name}`).join(", ")}`;
    return svg("g", {}, svg("title", {}, title), svg("rect", { x: place * 10, width: 10, height: 100 }), ...parts);
  });
  const summary = peak ? `Sends by minute, peak ${count(peak)}` : "No sends in the last hour";
  const legend = SERIES.map((name) => h("span", { class: `dot ${tone(name)} ${name}` }, name));
  const frame = { viewBox: `0 0 ${MINUTES * 10} 100`, preserveAspectRatio: "none", role: "img", "aria-label": summary };
  const ticks = [0, MINUTES / 2, MINUTES - 1].map((place) => h("span", {}, minutes[place].at));
  return h(
    "figure",
    {},
    h("figcaption", {}, h("span", {}, summary), ...legend),
    svg("svg", frame, ...bars),
    h("div", { class: "axis" }, ...ticks),
  );
}

/** @type {(sessions: Session[], activity: Activity[]) => Element[]} */
export function overview(sessions, activity) {
  const names = new Set(sessions.map((session) => session.session));
  const minutes = byMinute(activity.filter((row) => names.has(row.session)));
  /** @type {<Name extends string>(rows: Record<Name, number>[], name: Name) => number} */
  const sum = (rows, name) => rows.reduce((sum, row) => sum + row[name], 0);
  const oldest = sessions.reduce((oldest, session) => Math.max(oldest, session.oldestDueSeconds), 0);
  const totals = [
    figure("Sent", sum(minutes, "sent"), "last hour"),
    figure("Undelivered", sum(minutes, "undelivered"), "last hour", "bad"),
    figure("Failed", sum(minutes, "failed"), "last hour", "bad"),
    figure("Queued", sum(sessions, "backlog"), oldest >= 1 ? `oldest ${span(oldest)}` : "none overdue"),
    figure("Unknown", sum(sessions, "unknown"), "unsettled", "warn"),
  ];
  return [h("dl", { class: "totals" }, ...totals), chart(minutes)];
}
