// An answer: its verdict, age and cost, then its rows and where they are.

import { isObject } from "../api.js";
import { h } from "../parts/dom.js";
import { NONE, ageTerms, clipped, count, duration, money, plural, signedMoney } from "../parts/format.js";
import { liveTable } from "../parts/table.js";
import { card, figure, muted, tag } from "../parts/widgets.js";
import { coordinatePlot, isPoint } from "./plot.js";

const MAX_COLUMNS = 40;
const MAX_CELL_CHARACTERS = 300;
const MAX_WARNINGS = 20;

const isRows = (value) => Array.isArray(value) && value.every((row) => isObject(row) && "id" in row);
const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value));

function cell(value) {
  if (value == null) return muted("null");
  return isPoint(value) ? `${value.lat}, ${value.lon}` : clipped(asText(value), MAX_CELL_CHARACTERS);
}

export function rowsCard(name, rows, size = plural(rows.length, "row"), pageRows) {
  const names = [...new Set(rows.flatMap(Object.keys))];
  const columns = names.slice(0, MAX_COLUMNS).map((label) => {
    const read = (row) => (Object.hasOwn(row, label) ? row[label] : null);
    return {
      label,
      kind: rows.map(read).every((value) => value == null || typeof value === "number") ? "number" : null,
      cell: (row) => cell(read(row)),
      sort: (row) => (typeof read(row) === "object" && read(row) ? asText(read(row)) : read(row)),
    };
  });
  const table = liveTable(`Results: ${name}`, "No entity matches.", { stacks: false, pageRows });
  table.show(columns, rows);
  const hidden = names.length > MAX_COLUMNS && `; the first ${MAX_COLUMNS} of ${count(names.length)} columns`;
  return card(name, muted(size, hidden), table.element);
}

function verdict(meta, sla, foretold) {
  const fault = meta.status === "fresh" ? "Late" : meta.status === "stale" ? "Stale" : "Partial";
  const tone = meta.valid ? "good" : "bad";
  // Rounded down, so that one just short of the SLA's does not read as equal to it.
  const freshness = meta.freshness == null ? NONE : (Math.floor(meta.freshness * 100 + 1e-9) / 100).toFixed(2);
  return h(
    "dl",
    { class: "figures" },
    figure("Answer", meta.valid ? "Valid" : fault, `${meta.status}; cache ${meta.cache}`, tone),
    figure("Age", duration(meta.age), `freshness ${freshness}; the SLA asks ${ageTerms(sla)}`),
    figure("Took", duration(meta.elapsed), `of ${duration(sla.deadline)} allowed`),
    sla.priced &&
      figure(
        meta.valid ? "Price earned" : "Penalty paid",
        signedMoney(meta.valid ? sla.price : -sla.penalty),
        `under ${meta.sla}`,
        tone,
      ),
    figure(
      ["Retrieval cost ", tag("foretold")],
      money(foretold?.cost),
      foretold ? `${plural(foretold.calls, "call")} to providers` : "not explained",
    ),
  );
}

function warningList(warnings) {
  const line = ({ provider, reason }) =>
    h("li", null, h("b", null, provider), ` ${clipped(reason, MAX_CELL_CHARACTERS)}`);
  const more =
    warnings.length > MAX_WARNINGS && h("li", null, `and ${count(warnings.length - MAX_WARNINGS)} more`);
  return h(
    "ul",
    { class: "warnings", "aria-label": "Warnings" },
    warnings.slice(0, MAX_WARNINGS).map(line),
    more,
  );
}

/** The elements to show. `foretold` is the explanation taken just before, or null. */
export function answerView({ results, meta }, sla, foretold) {
  const entries = Object.entries(results);
  const aliases = entries.filter(([, value]) => isRows(value));
  const values = entries.filter(([, value]) => !isRows(value)).map(([name, value]) => ({ name, value }));
  const tables = [
    aliases.map(([name, rows]) => rowsCard(name, rows)),
    values.length > 0 && rowsCard("Values", values, ""),
  ];
  const plot = coordinatePlot(aliases);
  return [
    verdict(meta, sla, foretold),
    meta.warnings.length > 0 && warningList(meta.warnings),
    h("div", { class: plot && "columns uneven" }, h("div", { class: "stack" }, tables), plot),
  ].filter(Boolean);
}
