// What caching has saved, and who causes what is still spent.

import { timeChart } from "../parts/chart.js";
import { h, patch } from "../parts/dom.js";
import { addMoney, brief, count, inCurrency, money, percent } from "../parts/format.js";
import { buckets, runningTotal } from "../parts/series.js";
import { liveTable, numberColumn, textColumn } from "../parts/table.js";
import { amount, bar, card, figure, muted, tag, toneOf } from "../parts/widgets.js";

const LINES = [
  { label: "In all", tone: "accent", filled: true, read: (saved) => saved.money },
  { label: "On calls", tone: "violet", read: (saved) => saved.retrieval_cost },
  {
    label: "On penalties and prices",
    tone: "muted",
    dashed: true,
    read: (saved) => addMoney(saved.penalties, saved.earnings),
  },
];
const SPENDER_ROWS = 4;

function headline(saved, made, currency) {
  const { money: total, calls, timely_answers: timely, cache_cost: rent } = saved ?? {};
  const share = calls > 0 && made != null && `${percent(calls / (calls + made))} of all, net of refreshes`;
  return [
    figure(
      "Money saved",
      amount(money(total), currency),
      rent ? `after ${money(rent)} of cache rent` : "on calls, penalties and prices",
      toneOf(total),
    ),
    figure("Calls saved", count(calls), share || "net of refreshes", calls < 0 ? "warn" : ""),
    figure("Answers made timely", count(timely), "would have been late"),
  ];
}

/** The statistics have no row for a bucket without queries, though its refreshes and rent lower the saving. */
function savings(counted, ledger, { since, until }, stepS) {
  const billed = buckets(ledger.rows, since, until, stepS);
  const lost = ({ retrieval_cost: calls, cache_cost: rent }) => ({
    money: -addMoney(calls, rent),
    retrieval_cost: -calls,
    penalties: 0,
    earnings: 0,
  });
  return counted.map(({ rows }, at) => ({
    rows: rows.length ? rows.map(({ saved }) => saved) : billed[at].rows.map(lost),
  }));
}

export function savingCard() {
  const figures = h("dl", { class: "figures inner" });
  const chart = timeChart({ name: "The saving", lines: LINES, format: money, tick: brief });
  return {
    element: card(
      ["Saved by caching ", tag("estimate")],
      muted("against calling for every query"),
      figures,
      chart.element,
    ),
    show({ statistics: { saved, bucket }, ledger }, counted, frame, currency) {
      patch(figures, headline(saved, ledger?.retrievals, currency));
      const times = [frame.since, ...counted.map(({ end }) => end)];
      const each = savings(counted, ledger, frame, bucket);
      chart.show({
        ...frame,
        times,
        values: LINES.map(({ read }) => (saved ? runningTotal(each, read) : times.map(() => null))),
        totals: LINES.map(({ read }) => saved && read(saved)),
      });
    },
    close: chart.close,
  };
}

/** The consumers that caused calls, and a row without a name for the calls that none did. */
function spenders({ rows, ...total }) {
  const named = rows
    .filter((row) => row.consumer != null && (row.caused_cost || row.caused_retrievals))
    .map((row) => ({ name: row.consumer, cost: row.caused_cost, calls: row.caused_retrievals }));
  const cost = addMoney(total.retrieval_cost, -total.caused_cost);
  const calls = total.retrievals - total.caused_retrievals;
  return cost > 0 || calls >= 1 ? [...named, { name: null, cost, calls }] : named;
}

function paid({ rows }) {
  return rows
    .filter((row) => row.provider != null && row.retrievals)
    .map((row) => ({ name: row.provider, cost: row.retrieval_cost, calls: row.retrievals }));
}

function showShares(table, label, rows) {
  const whole = addMoney(...rows.map(({ cost }) => cost));
  const columns = [
    textColumn(
      label,
      (row) => row.name,
      (row) => (row.name == null ? muted("no consumer") : h("b", null, row.name)),
    ),
    numberColumn("Calls", (row) => row.calls, count),
    numberColumn(
      "Spend",
      (row) => row.cost,
      (cost) => bar(whole ? cost / whole : 0, money(cost), "violet"),
    ),
  ];
  table.show(
    columns,
    rows.toSorted((a, b) => b.cost - a.cost || b.calls - a.calls),
  );
}

export function spendCard() {
  const total = muted();
  const options = { stacks: false, pageRows: SPENDER_ROWS };
  const consumers = liveTable("Spend by consumer", "No calls to providers in this period.", options);
  const providers = liveTable("Spend by provider", "", options);
  return {
    element: card(
      "Who causes the spend",
      total,
      h("div", { class: "shares" }, consumers.element, providers.element),
    ),
    show({ byConsumer, byProvider }, currency) {
      patch(total, `${inCurrency(money(byConsumer.retrieval_cost), currency)} on calls`);
      showShares(consumers, "Consumer", spenders(byConsumer));
      showShares(providers, "Paid to", paid(byProvider));
      providers.element.hidden = !byProvider.retrievals;
    },
  };
}
