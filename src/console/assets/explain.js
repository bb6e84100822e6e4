// What happened and what to do now, in plain words.

/** @import {Failure, Message, Session} from "./api.js" */
/** @typedef {[what: string, advice: string]} Explanation */

import { secondsUntil, span } from "./format.js";

const BY_ITSELF = "It is tried again without your help.";
const NEW_MESSAGE = "A retry sends the same body, so mend it in the app and send it under a new key.";
const MEND_SESSION = "Mend the session's settings or the account. The message keeps its place.";
const IN_DOUBT = "A receipt may still settle it. Check with the recipient or the provider before you resend.";

/** @type {Record<string, Explanation>} */
const BY_ERROR_CODE = {
  validation_error: ["The message is not valid, so no call was made.", NEW_MESSAGE],
  not_implemented: [
    "This session's provider cannot carry such a message.",
    "Send another type, or by another session.",
  ],
  provider_refused: ["The provider refused the message.", "Retry only once the cause that it names is gone."],
  throttled: ["The provider asked this session to slow down.", `${BY_ITSELF} If it recurs, lower the session's limit.`],
  pair_limited: ["Too many messages went to this recipient in a short time.", BY_ITSELF],
  provider_blocked: ["The provider rejected the session's credentials or account.", MEND_SESSION],
  provider_unreachable: ["No connection to the provider could be made.", BY_ITSELF],
  provider_unavailable: ["The provider had a passing fault.", BY_ITSELF],
  provider_pending: ["The provider has the message and had not finished with it.", BY_ITSELF],
  attempts_exhausted: ["The provider was unavailable at every attempt. Nothing was sent.", "Retry once it is back."],
  ambiguous: ["The call ended without a clear answer.", BY_ITSELF],
  provider_unknown: ["The provider does not know whether it sent the message.", IN_DOUBT],
  lease_expired: ["The process that made the call stopped before it recorded the answer.", BY_ITSELF],
  restored: ["The database was restored from a backup, and it may have been sent since.", IN_DOUBT],
  not_started: ["The worker was too busy to start the call in time.", BY_ITSELF],
  not_sent: ["A late answer showed that nothing was sent.", "It is safe to retry."],
  delivery_failed: [
    "The provider accepted the message but could not deliver it.",
    "Send it again once the cause is gone.",
  ],
  suppressed: [
    "The recipient has opted out of such messages, so no call was made.",
    "The page Opt-outs says how and when.",
  ],
  template_paused: ["Meta has paused its template.", "It goes out by itself once the template is active again."],
  recipient_limit: [
    "The daily limit of different recipients is used up.",
    "It goes out by itself as earlier recipients stop counting.",
  ],
  canceled: ["It was canceled.", "To send it after all, send it under a new key."],
  expired: ["It reached its expiry time in the queue.", "To send it after all, send it under a new key."],
  resend: ["It was put back in the queue.", BY_ITSELF],
};

/**
 * The server explains a provider's own code.
 * @type {(failure: Failure) => Explanation | undefined}
 */
export const explainFailure = ({ errorCode, explanation }) =>
  explanation ? [explanation.meaning, explanation.cure] : BY_ERROR_CODE[errorCode ?? ""];

export const HOLDS = {
  throttled: "The provider asked for a slower pace.",
  blocked: "The provider rejects the credentials or the account.",
  unreachable: "The provider cannot be reached.",
  faults: "Several calls in a row went wrong.",
};

/**
 * Did it go out, why not, and what now?
 * @type {(message: Message, session: Session | undefined) => [headline: string, ...Explanation]}
 */
export function verdict(message, session) {
  const failure = explainFailure(message);
  const [what, advice] = failure ?? [message.errorMessage ?? "", ""];
  switch (message.status) {
    case "queued":
      return ["Waiting to be sent", ...(whyWaiting(message, session) ?? failure ?? inLine(session))];
    case "sending":
      return ["Being sent", "A call to the provider is under way.", ""];
    case "unknown":
      return ["It may have gone out", what, IN_DOUBT];
    case "failed":
    case "canceled":
    case "expired": {
      const doubted = message.history?.some((step) => step.status === "unknown") && message.errorCode !== "not_sent";
      return [doubted ? "The last try did not go out" : "It did not go out", what, advice];
    }
    case "sent":
      return afterSending(message);
  }
}

/** @type {(message: Message) => [string, ...Explanation]} */
function afterSending(message) {
  if (message.delivery === "failed") {
    const receipt = message.history?.findLast((step) => step.delivery === "failed") ?? message;
    return ["It went out, but did not arrive", ...(explainFailure(receipt) ?? BY_ERROR_CODE.delivery_failed)];
  }
  if (message.delivery && message.delivery !== "sent") {
    return ["It arrived", `A receipt says that it was ${message.delivery}.`, ""];
  }
  return ["It went out", "The provider accepted it. No receipt has confirmed its delivery yet.", ""];
}

/** @type {(message: Message, session: Session | undefined) => Explanation | undefined} */
function whyWaiting(message, session) {
  const wait = message.sendAt ? secondsUntil(message.sendAt) : 0;
  if (wait > 0) return [`It is scheduled, and is due in ${span(wait)}.`, ""];
  if (session?.state === "paused") return ["Its session is paused.", "Resume the session to send it."];
  if (!session?.hold) return undefined;
  const advice = session.hold === "blocked" ? MEND_SESSION : "The session resumes by itself.";
  return explainFailure(message) ?? [`Its session is ${session.state}. ${HOLDS[session.hold]}`, advice];
}

/** @type {(session: Session | undefined) => Explanation} */
const inLine = (session) => [
  "It waits for its turn under the session's limit.",
  session && session.oldestDueSeconds > 60 ? "If the backlog does not shrink, check that a worker is running." : "",
];
