// Changes to the configuration that would pay, the costliest to ignore first.

import { h, patch } from "../parts/dom.js";
import { count, duration, money } from "../parts/format.js";
import { amount, empty, heading, muted, toneOf } from "../parts/widgets.js";

export const title = "Advice";
export const allows = (session) => session.admin;

const PAUSE_S = 3;
const MOST_NAMED = 10;

/** An estimate in the hundreds has no cents. */
const roughly = (sum) => (sum < 100 ? money(sum) : count(sum));

/** The first is the headline: money, or where nothing has a price, whatever else is gained. */
function gains({ money: saved, calls, answers }, currency) {
  const all = [
    saved && [amount(roughly(Math.abs(saved)), currency), saved > 0 ? "saved" : "more spent", toneOf(saved)],
    calls && [count(Math.abs(calls)), calls > 0 ? "calls saved" : "more calls", calls > 0 ? "good" : ""],
    answers && [count(Math.abs(answers)), `${answers > 0 ? "more" : "fewer"} answers valid`, toneOf(answers)],
  ].filter(Boolean);
  return all.map(([figure, what, tone], place) =>
    place
      ? h("p", { class: "muted" }, figure, ` ${what}`)
      : [h("p", { class: `value ${tone}` }, figure), h("p", null, `${what} a day`)],
  );
}

function piece({ title: what, detail, change, per_day: perDay, observed }, currency, copy) {
  return h(
    "li",
    { class: "card advice" },
    h("div", { class: "gain" }, gains(perDay, currency)),
    h(
      "div",
      { class: "what" },
      h("h2", null, what),
      h("p", null, detail, " ", muted(`Estimated from ${duration(Math.round(observed))} of traffic.`)),
      h(
        "div",
        { class: "change" },
        h("code", null, change),
        // Browsers have a clipboard only for HTTPS and localhost.
        navigator.clipboard &&
          h(
            "button",
            { type: "button", class: "small", "aria-label": `Copy: ${what}`, onclick: () => copy(change) },
            "Copy",
          ),
      ),
    ),
  );
}

function pending({ collecting }) {
  if (!collecting.length) return "";
  const more = collecting.length > MOST_NAMED ? ` and ${count(collecting.length - MOST_NAMED)} more` : "";
  return `Too little traffic yet to advise on: ${collecting.slice(0, MOST_NAMED).join(", ")}${more}.`;
}

function whyNone(report) {
  if (!report || report.unchecked.includes("advice"))
    return "Advice cannot be worked out while a service is down.";
  return report.collecting.length ? "No advice yet." : "No advice: no change was found that would pay.";
}

export function create() {
  const [list, note] = [h("div"), h("p", { class: "muted" })];
  const copied = h("span", { class: "muted", role: "status" });

  function copy(change) {
    navigator.clipboard.writeText(change).then(
      () => patch(copied, "Copied."),
      () => patch(copied, "The browser refused to copy."),
    );
  }

  function show(_, { report, currency }) {
    const pieces = report?.advice.map((each) => piece(each, currency, copy)) ?? [];
    patch(
      list,
      pieces.length
        ? h("ol", { class: "stack plain" }, pieces)
        : h("div", { class: "card" }, empty(whyNone(report))),
    );
    patch(note, report && pending(report));
  }

  const about = muted("Merge a line into your configuration. Each estimate is for that change alone.");
  const element = h(
    "div",
    { class: "stack" },
    heading(title, h("div", { class: "controls" }, copied, about)),
    list,
    note,
  );
  return { element, load: () => null, show, pauseS: () => PAUSE_S };
}
