// The stretch of time that the views look back over. They share one choice.

import { nullIfDown } from "../api.js";
import { h, patch } from "./dom.js";
import { duration } from "./format.js";

const SPANS_S = { Auto: null, "5m": 300, "1h": 3_600, "24h": 86_400, "7d": 604_800, "30d": 2_592_000 };
const AUTO_LEAST_S = 5;
const AUTO_MAX_S = 3_600;
const MOST_PAUSE_S = 5;
// Each divides the next, so that the rows of a finer step add up to those of a coarser one.
const STEPS_S = [1, 5, 10, 30, 60, 300, 900, 1_800, 3_600, 10_800, 21_600, 43_200];

let chosen = "Auto";

/** Auto grows with the gateway's uptime, so that its first seconds fill a chart. */
export const spanS = (session) =>
  SPANS_S[chosen] ?? Math.min(AUTO_MAX_S, Math.max(AUTO_LEAST_S, session.uptime));

export const sinceS = (session) => Math.floor(session.now - spanS(session));

export const stepS = (session, mostPoints) => STEPS_S.find((step) => spanS(session) / step <= mostPoints);

/** A long period changes slowly, and costs the records more to add up. */
const keptS = (session) => Math.min(60, Math.max(1, spanS(session) / 600));

/** Health is read often, whatever the period. */
export const pauseS = (session) => Math.min(MOST_PAUSE_S, keptS(session));

/** Calls `read` as often as the period deserves, for `{ at, data }`. `data` is null if the records are down. */
export function recordsReader(read) {
  let last;
  return async (session) => {
    const [span, isRecent] = [spanS(session), last && Math.abs(session.now - last.at) < keptS(session)];
    if (isRecent && last.span === span && last.data) return last;
    // It is stored first, so that a slow read of an earlier period cannot replace a later one.
    const reading = (last = { at: session.now, span });
    reading.data = await read(session).catch(nullIfDown);
    return reading;
  };
}

export function periodPicker(refresh) {
  const element = h("div", { class: "controls" });

  function choose(label, session) {
    chosen = label;
    show(session);
    refresh();
  }

  function show(session) {
    const buttons = Object.keys(SPANS_S).map((label) =>
      h(
        "button",
        { type: "button", "aria-pressed": String(label === chosen), onclick: () => choose(label, session) },
        label,
      ),
    );
    patch(
      element,
      h("span", { class: "muted" }, `Last ${duration(Math.round(spanS(session)))}`),
      h("div", { class: "segments", role: "group", "aria-label": "Period" }, buttons),
    );
  }

  return { element, show };
}
