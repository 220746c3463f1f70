// Where the results are: north up, one scale for both axes, and no base map, which would need another host.

import { h, svg } from "../parts/dom.js";
import { brief, clipped, count, plural } from "../parts/format.js";
import { card, muted } from "../parts/widgets.js";

const [WIDTH, HEIGHT, MARGIN] = [480, 240, 40];
const MAX_POINTS = 2_000;
const MAX_LABELS = 16;
const [LABEL_WIDTH, LABEL_HEIGHT] = [56, 12];
const METRES_PER_DEGREE = 111_195;
const LEAST_SPAN_M = 100;
const TONES = ["accent", "warn", "good", "violet", "bad"];

export const isPoint = (value) =>
  Number.isFinite(value?.lat) &&
  Number.isFinite(value.lon) &&
  Object.keys(value).length === 2 &&
  Math.abs(value.lat) <= 90 &&
  Math.abs(value.lon) <= 180;

const extent = (values) => ({
  middle: (Math.min(...values) + Math.max(...values)) / 2,
  span: Math.max(...values) - Math.min(...values),
});

/** Longitudes run from 0 to 360 if that keeps the points together, as across the antimeridian. */
function project(points) {
  const spellings = [points.map(({ lon }) => lon), points.map(({ lon }) => (lon + 360) % 360)];
  const lons = extent(spellings[1]).span < extent(spellings[0]).span ? spellings[1] : spellings[0];
  const [east, north] = [extent(lons), extent(points.map(({ lat }) => lat))];
  const eastM = METRES_PER_DEGREE * Math.cos((north.middle * Math.PI) / 180);
  const pixelsPerM = Math.min(
    (WIDTH - 2 * MARGIN) / Math.max(LEAST_SPAN_M, east.span * eastM),
    (HEIGHT - 2 * MARGIN) / Math.max(LEAST_SPAN_M, north.span * METRES_PER_DEGREE),
  );
  const placed = points.map((point, index) => ({
    ...point,
    x: WIDTH / 2 + (lons[index] - east.middle) * eastM * pixelsPerM,
    y: HEIGHT / 2 - (point.lat - north.middle) * METRES_PER_DEGREE * pixelsPerM,
  }));
  return { placed, pixelsPerM };
}

/** A grid whose squares are a round distance, and a bar that gives it. */
function grid(pixelsPerM) {
  const power = 10 ** Math.floor(Math.log10(40 / pixelsPerM));
  const stepM = [1, 2, 5, 10].map((factor) => factor * power).find((metres) => metres * pixelsPerM >= 40);
  const step = stepM * pixelsPerM;
  const lines = (length, path) =>
    Array.from({ length: Math.ceil(length / step) }, (_, index) => path(12 + index * step)).join("");
  return [
    svg("path", {
      class: "grid",
      d: lines(WIDTH, (x) => `M${x} 0V${HEIGHT}`) + lines(HEIGHT, (y) => `M0 ${HEIGHT - y}H${WIDTH}`),
    }),
    svg("path", { class: "scale", d: `M12 ${HEIGHT - 16}v4h${step}v-4` }),
    svg(
      "text",
      { x: 18 + step, y: HEIGHT - 11 },
      stepM < 1000 ? `${brief(stepM)} m` : `${count(stepM / 1000)} km`,
    ),
    svg("text", { x: WIDTH - 30, y: 20 }, "N ↑"),
  ];
}

/** A label stands above its point. Of points side by side, only the first gets one. */
function hasRoom(placed, index) {
  const { x, y } = placed[index];
  const covered = (other) =>
    Math.abs(other.x - x) < LABEL_WIDTH / 2 && other.y < y && y - other.y < 2 * LABEL_HEIGHT;
  const beside = (other) => Math.abs(other.x - x) < LABEL_WIDTH && Math.abs(other.y - y) < LABEL_HEIGHT;
  return !placed.some(covered) && !placed.slice(0, index).some(beside);
}

/** `aliases` are pairs of a name and its rows. Null if no row has a point. */
export function coordinatePlot(aliases) {
  const located = aliases
    .map(([name, rows]) => [
      name,
      rows.flatMap((row) =>
        Object.values(row)
          .filter(isPoint)
          .map((point) => ({ ...point, id: String(row.id) })),
      ),
    ])
    .filter(([, points]) => points.length);
  const tone = (index) => TONES[index % TONES.length];
  const all = located.flatMap(([, points], index) =>
    points.map((point) => ({ ...point, tone: tone(index) })),
  );
  if (!all.length) return null;
  const { placed, pixelsPerM } = project(all.slice(0, MAX_POINTS));
  const few = placed.length <= MAX_LABELS;
  const marks = placed.map(({ x, y, id, lat, lon, tone }, index) => [
    svg(
      "circle",
      { class: tone, cx: x, cy: y, r: few ? 5.5 : 3 },
      svg("title", null, `${clipped(id, 80)}: ${lat}, ${lon}`),
    ),
    few && hasRoom(placed, index) && svg("text", { class: "label", x, y: y - 11 }, clipped(id, 16)),
  ]);
  const size =
    all.length > MAX_POINTS
      ? `the first ${count(MAX_POINTS)} of ${count(all.length)}`
      : plural(all.length, "point");
  return card(
    "Coordinates",
    h(
      "div",
      { class: "legend" },
      located.map(([name], index) => h("span", null, h("i", { class: tone(index) }), name)),
      muted(size),
    ),
    svg(
      "svg",
      { class: "plot", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `Plot of ${size}` },
      grid(pixelsPerM),
      marks,
    ),
  );
}
