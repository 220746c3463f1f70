// A chart over time, whose legend gives the period's figures, or those under the pointer.

import uPlot from "../vendor/uplot/uPlot.esm.js";
import { h, patch } from "./dom.js";
import { dayLabel } from "./format.js";

const darkness = matchMedia("(prefers-color-scheme: dark)");
const FONT = `11px ${getComputedStyle(document.body).fontFamily}`;
const DAY_S = 86_400;

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

function timeLabel(atS, stepS) {
  const date = new Date(atS * 1000);
  const time = date.toTimeString().slice(0, stepS < 60 ? 8 : 5);
  return stepS >= DAY_S || time === "00:00" ? dayLabel(date) : time;
}

/** In a period of a day or more, a time alone does not say when. */
const pointLabel = (atS, { since, until }) =>
  until - since >= DAY_S ? `${dayLabel(new Date(atS * 1000))}, ${timeLabel(atS, 1)}` : timeLabel(atS, 1);

function axes(tick) {
  const common = { font: FONT, stroke: () => colour("muted"), ticks: { show: false } };
  const times = (_, splits, _axis, _space, stepS) => splits.map((at) => timeLabel(at, stepS));
  const grid = { stroke: () => colour("faint"), width: 1 };
  return [
    { ...common, size: 26, space: 64, grid: { show: false }, values: times },
    { ...common, size: 54, space: 30, grid, values: (_, splits) => splits.map(tick) },
  ];
}

function line({ tone, filled, dashed }) {
  return {
    stroke: () => colour(tone),
    fill: filled ? () => `${colour(tone)}1c` : undefined,
    dash: dashed ? [5, 4] : undefined,
    width: filled ? 2 : 1.5,
    // A value with no neighbour has no line to show it.
    points: {
      show: false,
      size: 5,
      fill: () => colour(tone),
      filter: (plot, index) => lonely(plot.data[index]),
    },
  };
}

function lonely(values) {
  return values.flatMap((value, at) =>
    value != null && values[at - 1] == null && values[at + 1] == null ? [at] : [],
  );
}

/** `lines` are `{ label, tone, filled?, dashed? }`. `format` writes a value, and `tick` one on the axis. */
export function timeChart({ name, lines, format, tick = format, range }) {
  const legend = h("div", { class: "legend" });
  const canvas = h("div", { class: "canvas", role: "img", "aria-label": `${name} over time` });
  const note = h("p", { class: "empty" });
  let plot, shown;

  function showLegend() {
    const index = plot?.cursor.idx;
    const pointed = index != null && index < shown.times.length;
    const entries = lines.map(({ label, tone }, at) => {
      const value = pointed ? shown.values[at][index] : shown.totals[at];
      return h("span", null, h("i", { class: tone }), label, h("b", null, format(value)));
    });
    patch(legend, entries, pointed && h("time", null, pointLabel(shown.times[index], shown)));
  }

  const size = () => ({ width: canvas.clientWidth, height: canvas.clientHeight });
  const resizes = new ResizeObserver(() => canvas.clientWidth && plot?.setSize(size()));
  const repaint = () => plot?.redraw(false, true);
  resizes.observe(canvas);
  darkness.addEventListener("change", repaint);

  const options = {
    padding: [10, 26, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
    scales: { x: { range: () => [shown.since, shown.until] }, y: { range: range ?? withZero } },
    axes: axes(tick),
    series: [{}, ...lines.map(line)],
    hooks: { setCursor: [showLegend] },
  };

  return {
    element: h("div", { class: "chart" }, legend, canvas, note),
    /** `data` is `{ since, until, times, values, totals, whyEmpty }`, with values and a total for each line. */
    show(data) {
      shown = data;
      const columns = [data.times, ...data.values];
      if (plot) plot.setData(columns);
      else plot = new uPlot({ ...options, ...size() }, columns, canvas);
      patch(note, data.whyEmpty);
      showLegend();
    },
    close() {
      resizes.disconnect();
      darkness.removeEventListener("change", repaint);
      plot?.destroy();
    },
  };
}

function withZero(_, least, most) {
  return least || most ? uPlot.rangeNum(Math.min(0, least), Math.max(0, most), 0.1, true) : [0, 1];
}
