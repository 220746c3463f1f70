// Small pieces that every view uses.

import { h, svg } from "./dom.js";
import { NONE, percent } from "./format.js";

export const empty = (text) => h("p", { class: "empty" }, text);
export const muted = (...text) => h("span", { class: "muted" }, text);
export const state = (text, tone) => h("span", { class: `state ${tone}` }, text);
export const tag = (text) => h("span", { class: "tag" }, text);
export const toneOf = (amount) => (amount > 0 ? "good" : amount < 0 ? "bad" : "");

/** For the share of answers that met their SLA. */
export const toneOfValid = (share) =>
  share == null ? "" : share >= 0.95 ? "good" : share >= 0.8 ? "warn" : "bad";

/** A headline amount, with the configured currency in smaller type. */
export const amount = (text, currency) => [
  text,
  text !== NONE && currency && h("small", null, ` ${currency}`),
];

export const heading = (title, ...controls) => h("div", { class: "heading" }, h("h1", null, title), controls);

export const card = (title, aside, ...body) =>
  h("section", { class: "card" }, h("header", null, h("h2", null, title), aside), body);

/** One of the headline figures in a `dl.figures`. */
export const figure = (label, value, note, tone = "") =>
  h(
    "div",
    null,
    h("dt", null, label),
    h("dd", { class: `value ${tone}` }, value),
    h("dd", { class: "muted" }, note),
  );

export function bar(share, text = percent(share), tone = "accent") {
  if (share == null) return NONE;
  const width = `${(100 * Math.min(1, Math.max(0, share))).toFixed(1)}%`;
  const drawing = svg("svg", { class: tone, "aria-hidden": "true" }, svg("rect", { width, height: "100%" }));
  return h("span", { class: "bar" }, h("span", null, text), drawing);
}

/** Its buttons stay focusable at either end, so that paging by keyboard does not lose its place. */
export function pager(offset, size, total, go, about) {
  if (total <= size) return null;
  const button = (label, to) => {
    const possible = to >= 0 && to < total;
    return h(
      "button",
      { type: "button", "aria-disabled": String(!possible), onclick: () => possible && go(to) },
      label,
    );
  };
  const span = `${offset + 1}–${Math.min(offset + size, total)} of ${total}`;
  return h(
    "div",
    { class: "pager" },
    muted(about && `${about} `, span),
    button("Previous", offset - size),
    button("Next", offset + size),
  );
}
