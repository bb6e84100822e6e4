// Sends the first row of a checked list to one number, and tells what became of it.

/** @import {Upload} from "./import-api.js" */

import { api } from "./api.js";
import { h, show } from "./dom.js";
import { field } from "./form-dialog.js";
import { input, markFieldOf, problemOf } from "./form-fields.js";
import { badge, outcome } from "./format.js";
import { importApi } from "./import-api.js";

const LOOK_MS = 1500;
const LOOKS = 20;
const DOUBLE_CLICK_MS = 1000;

/** It outlasts a check, so that the number is typed once. */
let lastNumber = "";

/** @param {Upload} upload */
export function testForm(upload) {
  const number = input("testTo", { type: "tel", required: "", placeholder: "+15550001111", value: lastNumber });
  const status = h("p", { role: "status" });
  const form = /** @type {HTMLFormElement} */ (
    h(
      "form",
      { id: "import-test", class: "choices" },
      field("Test number", number),
      h("button", { type: "submit" }, "Send the first row as a test"),
      status,
    )
  );
  let [isSending, latest] = [false, ""];

  /** @param {string} id */
  async function follow(id) {
    const href = `#${new URLSearchParams({ message: id, of: upload.session })}`;
    for (let look = 0; look < LOOKS && form.isConnected && id === latest; look++) {
      const message = await api.message(upload.session, id).catch(() => undefined);
      const state = message && id === latest && [badge(outcome(message)), ` ${message.errorMessage ?? ""}`];
      if (state) show(status, h("a", { href }, "The test"), " is ", ...state);
      await new Promise((resolve) => setTimeout(resolve, LOOK_MS));
    }
  }

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (isSending) return;
    [isSending, latest, lastNumber] = [true, "", number.value];
    markFieldOf(form);
    show(status, "Queueing the test…");
    try {
      const { test } = await importApi.import(upload, { testTo: number.value.trim() || "?", skipInvalid: "true" });
      latest = test?.outboxId ?? "";
      show(status, `The test is queued for ${test?.to}.`);
      follow(latest);
      // The answer may come between the two clicks of a double click.
      await new Promise((resolve) => setTimeout(resolve, DOUBLE_CLICK_MS));
    } catch (error) {
      markFieldOf(form, error);
      show(status, h("span", { class: "problem" }, problemOf(error)));
    }
    isSending = false;
  });
  return form;
}
