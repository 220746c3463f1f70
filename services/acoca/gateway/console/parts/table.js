// Tables. A column is `{ label, cell(row), sort(row)?, kind? }`, where kind is "number", "prose" or "actions".

import { h, patch } from "./dom.js";
import { empty, pager } from "./widgets.js";

const PAGE_ROWS = 50;
const collator = new Intl.Collator("en", { numeric: true });

export const textColumn = (label, read, cell = read) => ({ label, cell, sort: read });

export const numberColumn = (label, read, format) => ({
  label,
  kind: "number",
  sort: read,
  cell: (row) => format(read(row), row),
});

/** A column of text that may wrap. */
export const proseColumn = (label, read) => ({ label, kind: "prose", cell: read, sort: read });

/** It scrolls sideways by itself if it is too wide, so it takes focus for the arrow keys. */
function tableOf(name, columns, rows, head, stacks) {
  const cell = (column, row) => h("td", { class: column.kind, "data-label": column.label }, column.cell(row));
  const line = (row) =>
    h(
      "tr",
      null,
      columns.map((column) => cell(column, row)),
    );
  const table = h(
    "table",
    { class: stacks && "stacks" },
    h("thead", null, h("tr", null, columns.map(head))),
    h("tbody", null, rows.map(line)),
  );
  return h("div", { class: "scroller", tabindex: 0, role: "region", "aria-label": name }, table);
}

function sorted(rows, read, direction) {
  return rows.toSorted((first, second) => {
    const [a, b] = [read(first), read(second)];
    if (a == null || b == null) return (a == null) - (b == null);
    return direction * (typeof a === "number" && typeof b === "number" ? a - b : collator.compare(a, b));
  });
}

/**
 * A table that sorts and pages, and keeps its order and page when it is shown new rows.
 * If it `stacks`, a narrow screen shows each row as a block of labelled values.
 */
export function liveTable(name, whenEmpty, { stacks = true, pageRows = PAGE_ROWS } = {}) {
  const element = h("div");
  let columns, rows, sortLabel, direction;
  let offset = 0;

  function sortBy({ label, kind }) {
    direction = label === sortLabel ? -direction : kind === "number" ? -1 : 1;
    sortLabel = label;
    draw(0);
  }

  function head(column) {
    const order = column.label === sortLabel && (direction > 0 ? "ascending" : "descending");
    const button = h("button", { type: "button", onclick: () => sortBy(column) }, column.label);
    const label = column.sort ? button : h("span", { class: "unseen" }, column.label);
    return h("th", { class: column.kind, scope: "col", "aria-sort": order }, label);
  }

  function draw(from) {
    if (!rows.length) return patch(element, empty(whenEmpty));
    offset = from < rows.length ? from : 0;
    const column = columns.find(({ label }) => label === sortLabel);
    const page = (column ? sorted(rows, column.sort, direction) : rows).slice(offset, offset + pageRows);
    patch(element, tableOf(name, columns, page, head, stacks), pager(offset, pageRows, rows.length, draw));
  }

  return {
    element,
    show(newColumns, newRows) {
      [columns, rows] = [newColumns, newRows];
      draw(offset);
    },
  };
}
