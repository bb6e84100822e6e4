// Did it go out, why not, and what now? The reasons and the next steps are the server's.

/** @import {Message} from "./api.js" */
/** @typedef {[headline: string, what: string, advice: string]} Verdict */

/** @type {Verdict} */
const HELD_FOR_QUALITY = [
  "Meta holds it for a quality check",
  "Meta accepted it, and delivers or drops it once others have reacted to its template.",
  "Do not send it again. A receipt will say how it ended.",
];

/** @type {(message: Message) => Verdict} */
export function verdict(message) {
  const { explanation, waiting, noRetry, inDoubt, delivery } = message;
  const what = explanation?.meaning ?? message.errorMessage ?? "";
  // The advice to check first holds, whether or not it can go again.
  const advice = (inDoubt ? explanation : (noRetry ?? explanation))?.cure ?? "";
  switch (message.status) {
    case "queued":
      return ["Waiting to be sent", waiting?.meaning ?? what, waiting?.cure ?? advice];
    case "sending":
      return ["Being sent", "A call to the provider is under way.", ""];
    case "unknown":
      return ["It may have gone out", what, advice];
    case "failed":
    case "canceled":
    case "expired":
      return [inDoubt ? "It may have gone out" : "It did not go out", what, advice];
    case "sent":
      if (delivery === "failed")
        return [inDoubt ? "It may have arrived" : "It went out, but did not arrive", what, advice];
      if (delivery && delivery !== "sent") return ["It arrived", `A receipt says that it was ${delivery}.`, ""];
      if (message.heldForQuality) return HELD_FOR_QUALITY;
      return ["It went out", "The provider accepted it. No receipt has confirmed its delivery yet.", ""];
  }
}
