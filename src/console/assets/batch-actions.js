// What the buttons of a batch do. Each gives the words that report it, or none if the user thought better of it.

import { batchApi } from "./batch-api.js";
import { ask } from "./dialog.js";
import { download, h } from "./dom.js";
import { askFor, choice, field } from "./form-dialog.js";
import { count, counted, LOCAL_SEPARATOR } from "./format.js";

/** A resend knows nothing of other messages with the same words. */
export const SENT_SINCE = "If you have sent them the same again since, as by a new import, they would get it twice.";

const OWN_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

/** @type {Record<string, (session: string, name: string) => Promise<string>>} */
export const BATCH_ACTIONS = {
  async pauseBatch(_session, name) {
    await batchApi.change(name, "pause");
    return `${name} is paused. Its messages wait in the queue.`;
  },
  async resumeBatch(_session, name) {
    await batchApi.change(name, "resume");
    return `${name} is no longer paused.`;
  },
  async cancelBatch(_session, name) {
    const { queued } = await batchApi.show(name);
    const warning = `${counted(queued, "message")} will not be sent, not even if the list is imported again under this name.`;
    if (!(await ask("Cancel the rest of this batch?", warning, "Cancel messages"))) return "";
    await batchApi.change(name, "cancel");
    return `The rest of ${name} is canceled.`;
  },
  retryBatch: (_session, name) => retry(name, "failed"),
  resendBatch: (_session, name) => retry(name, "undelivered"),
  async startBatch(_session, name) {
    const { scheduledFor, zone: ofHours } = await batchApi.show(name);
    const zone = ofHours ?? OWN_ZONE;
    const at = h("input", { name: "at", type: "datetime-local", value: scheduledFor && onTheWall(scheduledFor, zone) });
    const fields = [
      field("Start at", at, "Leave it empty to start now. The batch's hours still hold."),
      zoneField(zone),
    ];
    return askFor("Change the start", fields, "Change start", async ({ at, zone }) => {
      if (!at && !(await ask("Start now?", "Its messages go out at once, within its hours.", "Start now"))) return "";
      await batchApi.change(name, "start", { at: at || "now", zone });
      return at ? `${name} starts at ${at.replace("T", " ")} in ${zone}.` : `${name} starts now.`;
    });
  },
  async hoursBatch(_session, name) {
    const { between, zone } = await batchApi.show(name);
    const hours = h("input", { name: "between", value: between, autocomplete: "off" });
    const hint = "Such as 09:00-20:00, or Mon-Fri 09:00-12:00,14:00-18:00. Leave it empty to send at any time.";
    return askFor(
      "Change the hours",
      [field("Hours", hours, hint), zoneField(zone ?? OWN_ZONE)],
      "Change hours",
      async (given) => {
        const query = { ...given, between: given.between || "always" };
        const { warnings = [] } = await batchApi.change(name, "hours", { ...query, dry_run: "true" });
        if (warnings.length && !(await ask("Use these hours?", warnings.join(" "), "Use them"))) return "";
        const { between, zone } = await batchApi.change(name, "hours", query);
        return between ? `${name} sends ${between} in ${zone}.` : `${name} sends at any time.`;
      },
    );
  },
  exportBatch(_session, name) {
    const rows = choice("rows", [
      ["all", "Everyone, with the rows that were left out"],
      ["unreached", "Only those who surely got nothing"],
    ]);
    const separator = choice(
      "separator",
      [
        ["comma", "Commas"],
        ["semicolon", "Semicolons"],
      ],
      LOCAL_SEPARATOR,
    );
    const hint = "Excel expects semicolons where numbers have a decimal comma.";
    return askFor(
      "Download the report",
      [field("Rows", rows), field("Separator", separator, hint)],
      "Download",
      async (query) => {
        download(await batchApi.report(name, query), `${name}${query.rows === "all" ? "" : "-unreached"}.csv`);
        return "The report is downloaded.";
      },
    );
  },
};

/** @param {string} value */
function zoneField(value) {
  const zones = Intl.supportedValuesOf("timeZone").map((value) => h("option", { value }));
  const zone = field("Time zone", h("input", { name: "zone", value, list: "ask-zones", autocomplete: "off" }));
  zone.append(h("datalist", { id: "ask-zones" }, ...zones));
  return zone;
}

/**
 * As a field of date and time takes it, which is how Swedish writes it.
 * @type {(time: string, timeZone: string) => string}
 */
const onTheWall = (time, timeZone) => new Date(time).toLocaleString("sv", { timeZone }).slice(0, 16).replace(" ", "T");

/** @type {(name: string, outcome: "failed" | "undelivered") => Promise<string>} */
async function retry(name, outcome) {
  const batch = await batchApi.show(name);
  const inDoubt = batch.failures?.some((group) => group.inDoubt && group.outcome === outcome);
  const warning = inDoubt ? "The first call of some may have arrived, and they would arrive twice. " : "";
  const words = `${warning}Mend the cause first. Those that are expired or opted out stay as they are. ${SENT_SINCE}`;
  if (!(await ask(`Send ${counted(batch[outcome], `${outcome} message`)} again?`, words, "Queue again"))) return "";
  const which = { failed: String(outcome === "failed"), undelivered: String(outcome === "undelivered") };
  const { state, changed = 0 } = await batchApi.change(name, "retry", which);
  if (!changed) return "None of them can go again. Each message says why.";
  const when = state === "paused" ? " They go once the batch is resumed." : "";
  return `Queued again: ${count(changed)} of ${count(batch[outcome])}.${when}`;
}
