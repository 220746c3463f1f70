// What `/v1/explain` says that a query reads, calls and costs.

import { h } from "../parts/dom.js";
import { boundValues, clipped, duration, money, plural } from "../parts/format.js";
import { liveTable, numberColumn, proseColumn, textColumn } from "../parts/table.js";
import { card, muted, state } from "../parts/widgets.js";

function alias({ step }) {
  const waits = step.waits_for.length > 0 && `, after ${step.waits_for.join(", ")}`;
  return [h("b", null, step.alias), muted(` ${step.type}`, waits, !step.settled && "; may change")];
}

function source({ provider, bound, alternatives }) {
  return [provider, muted(boundValues(bound), alternatives.length > 0 && ` or ${alternatives.join(", ")}`)];
}

const COLUMNS = [
  textColumn("Entity", (read) => read.step.alias, alias),
  textColumn("Source", (read) => read.provider, source),
  textColumn("Reads", (read) => clipped(read.attributes.join(", "), 48)),
  textColumn(
    "From",
    (read) => String(read.call),
    (read) => (read.call ? state("a call", "warn") : state("the cache", "good")),
  ),
  numberColumn("Age", (read) => read.age, duration),
  numberColumn(
    "Age allowed",
    (read) => read.max_age,
    (age) => (age == null ? "any" : duration(age)),
  ),
  numberColumn("Cost", (read) => (read.call ? read.cost : 0), money),
];
const WHY = proseColumn("Why", (read) => read.why?.reason);

export function explanationView({ plan, calls, cost, latency, on_time: onTime }, hasRun) {
  const reads = plan.flatMap((step) => step.sources.map((read) => ({ ...read, step })));
  const unsettled = plan.filter((step) => !step.settled).map((step) => step.alias);
  const table = liveTable("Explanation", "No provider needs to be read.");
  table.show(reads.some((read) => read.why) ? [...COLUMNS, WHY] : COLUMNS, reads);
  const summary = muted(
    `${hasRun ? "just before it ran" : "if it ran now"}: ${plural(calls, "call")}, costing ${money(cost)}`,
    calls > 0 && latency != null && `; about ${duration(latency)}, ${onTime ? "on time" : "late"}`,
    unsettled.length > 0 && `; the calls for ${unsettled.join(", ")} are not yet known`,
  );
  return card("Explanation", summary, table.element);
}
