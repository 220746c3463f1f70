// A question before a change that cannot be undone.

import { Problem } from "../api.js";
import { h } from "./dom.js";

/** Calls `change` once the user agrees. The dialog stays open to show a refusal. */
export function confirmChange({ question, consequence, verb }, change) {
  const refusal = h("p", { class: "bad", role: "alert" });
  const agree = h("button", { type: "button", class: "primary danger", onclick: run }, verb);
  const dialog = h(
    "dialog",
    { class: "card", "aria-labelledby": "question", onclose: () => dialog.remove() },
    h("h2", { id: "question" }, question),
    h("p", null, consequence),
    refusal,
    h(
      "div",
      { class: "controls" },
      h("button", { type: "button", autofocus: true, onclick: () => dialog.close() }, "Cancel"),
      agree,
    ),
  );

  async function run() {
    if (agree.ariaDisabled) return;
    agree.ariaDisabled = "true";
    try {
      await change();
      dialog.close();
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      refusal.textContent = error.message;
    } finally {
      agree.ariaDisabled = null;
    }
  }

  document.body.append(dialog);
  dialog.showModal();
}

/** A button in a table's row. `subject` tells a screen reader which row. */
export const rowButton = (verb, subject, onclick) =>
  h("button", { type: "button", class: "small", "aria-label": `${verb} ${subject}`, onclick }, verb);
