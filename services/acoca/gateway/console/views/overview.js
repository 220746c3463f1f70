// Whether anything is wrong, then the quality of service, the saving and the bill over time.

import { get } from "../api.js";
import { savingCard, spendCard } from "../overview/saving.js";
import { timeChart } from "../parts/chart.js";
import { h, patch } from "../parts/dom.js";
import {
  UNPRICED_NOTE,
  brief,
  count,
  duration,
  epochS,
  isPartlyPriced,
  isPriced,
  money,
  percent,
  plural,
  signedMoney,
} from "../parts/format.js";
import { findings } from "../parts/health.js";
import { pauseS, periodPicker, recordsReader, sinceS, stepS } from "../parts/period.js";
import { buckets, perBucket, runningTotal } from "../parts/series.js";
import { amount, card, empty, figure, heading, muted, toneOf, toneOfValid } from "../parts/widgets.js";

export const title = "Overview";
export const allows = (session) => session.admin || session.has_key;

const LEDGER_POINTS = 200;
const STATISTICS_POINTS = 60;

const BILL = [
  { label: "Return", tone: "accent", filled: true, read: (sums) => sums.return },
  { label: "Earnings", tone: "good", read: (sums) => sums.earnings },
  { label: "Penalties", tone: "bad", read: (sums) => sums.penalties },
  { label: "Retrieval cost", tone: "violet", read: (sums) => sums.retrieval_cost },
];
const OWN_BILL = [{ ...BILL[0], label: "Net" }, BILL[1], BILL[2]];
const SHARES = { format: percent, range: [0, 1] };
const share = (read) => (row) => (row.queries ? read(row.status) / row.queries : null);
const QUALITY = [
  {
    name: "Failed, stale and late",
    note: "share of answers",
    format: percent,
    range: (_plot, _least, most) => [0, [0.1, 0.2, 0.4].find((top) => most <= top) ?? 1],
    lines: [
      { label: "Failed", tone: "bad", filled: true, read: share((status) => status.error) },
      { label: "Stale or partial", tone: "violet", read: share((status) => status.stale + status.partial) },
      { label: "Late", tone: "warn", read: (row) => row.late_rate },
    ],
  },
  {
    name: "Hit rate",
    note: "answered wholly from the cache",
    ...SHARES,
    lines: [{ label: "Hits", tone: "accent", filled: true, read: (row) => row.hit_rate }],
  },
  {
    name: "Latency",
    note: "from request to answer",
    format: duration,
    lines: [
      { label: "Median", tone: "accent", read: (row) => row.latency?.p50 },
      { label: "Mean", tone: "muted", dashed: true, read: (row) => row.latency?.mean },
      { label: "p95", tone: "violet", read: (row) => row.latency?.p95 },
    ],
  },
];

/** The statistics may widen the period, so the ledger is asked for the one that they served. */
async function readRecords(session) {
  const bucket = `${stepS(session, STATISTICS_POINTS)}s`;
  const ledgerStepS = stepS(session, LEDGER_POINTS);
  const statistics = await get("v1/statistics", { since: sinceS(session), bucket });
  const billed = (split) => get("v1/ledger", { since: statistics.since, ...split });
  const [ledger, byConsumer, byProvider] = await Promise.all([
    billed({ bucket: `${ledgerStepS}s` }),
    session.admin && billed({ by: "consumer" }),
    session.admin && billed({ by: "provider" }),
  ]);
  return { statistics, ledger, ledgerStepS, byConsumer, byProvider };
}

function headline({ ledger, statistics }, session) {
  const { admin, currency } = session;
  const valid = ledger.queries ? ledger.valid / ledger.queries : null;
  const missed = `${count(ledger.queries - ledger.valid)} late, stale or failed`;
  const rent = ledger.cache_cost ? `; cache rent ${money(ledger.cache_cost)}` : " to providers";
  const sum = (label, value, note) => figure(label, amount(money(value), currency), note);
  const net = (label, note) =>
    figure(label, amount(signedMoney(ledger.return), currency), note, toneOf(ledger.return));
  return [
    figure(
      "SLA met",
      percent(valid),
      `${count(ledger.valid)} of ${plural(ledger.queries, "answer")}`,
      toneOfValid(valid),
    ),
    isPriced(session.slas)
      ? [
          admin ? net("Return", "earnings less penalties and costs") : net("Net", "earnings less penalties"),
          sum("Earnings", ledger.earnings, "for fresh answers in time"),
          sum("Penalties", ledger.penalties, missed),
        ]
      : figure("Hit rate", percent(statistics.hit_rate), "answered wholly from the cache"),
    admin && sum("Retrieval cost", ledger.retrieval_cost, plural(ledger.retrievals, "call") + rent),
  ];
}

export function create({ refresh, admin }) {
  const picker = periodPicker(refresh);
  const health = h("ul", { class: "findings plain", "aria-label": "Health" });
  const figures = h("dl", { class: "figures" });
  const unpriced = muted(UNPRICED_NOTE);
  const billLines = admin ? BILL : OWN_BILL;
  const bill = timeChart({ name: "The bill", lines: billLines, format: money, tick: brief });
  const billCard = card("The bill", muted("running totals"), bill.element);
  const quality = QUALITY.map(timeChart);
  const [saving, spend] = [savingCard(), spendCard()];
  const unread = h(
    "div",
    { class: "card", hidden: true },
    empty("No figures can be shown while the records are out of reach."),
  );
  const body = h(
    "div",
    { class: "stack" },
    figures,
    unpriced,
    h(
      "div",
      { class: "columns" },
      QUALITY.map(({ name, note }, at) => card(name, muted(note), quality[at].element)),
    ),
    admin && h("div", { class: "columns uneven" }, saving.element, spend.element),
    billCard,
  );
  const element = h(
    "div",
    { class: "stack" },
    heading(title, picker.element),
    admin
      ? health
      : muted("This is your own share. Health, costs, savings, the cache and providers need the admin key."),
    unread,
    body,
  );
  let showsAll = false;

  function showHealth(session) {
    const toggle = () => {
      showsAll = !showsAll;
      showHealth(session);
    };
    patch(health, findings(session.report, session.now, { showsAll, toggle }));
  }

  function show({ data, at: until }, session) {
    picker.show(session);
    if (admin) showHealth(session);
    [body.hidden, unread.hidden, billCard.hidden] = [!data, Boolean(data), !isPriced(session.slas)];
    unpriced.hidden = !isPartlyPriced(session.slas);
    if (!data) return;
    const { statistics, ledger, ledgerStepS } = data;
    const since = epochS(statistics.since);
    const idle = !ledger.queries && !statistics.queries && "No queries in this period.";
    const frame = { since, until, whyEmpty: idle };
    const billed = buckets(ledger.rows, since, until, ledgerStepS);
    const counted = buckets(statistics.rows, since, until, statistics.bucket);
    const ends = counted.map(({ end }) => end);

    patch(figures, headline(data, session));
    QUALITY.forEach(({ lines }, at) => {
      const values = lines.map(({ read }) => perBucket(counted, statistics.bucket, read));
      quality[at].show({ ...frame, times: ends, values, totals: lines.map(({ read }) => read(statistics)) });
    });
    if (admin) {
      saving.show(data, counted, frame, session.currency);
      spend.show(data, session.currency);
    }
    if (billCard.hidden) return;
    bill.show({
      ...frame,
      times: [since, ...billed.map(({ end }) => end)],
      values: billLines.map(({ read }) => runningTotal(billed, read)),
      totals: billLines.map(({ read }) => read(ledger)),
    });
  }

  return {
    element,
    load: recordsReader(readRecords),
    show,
    pauseS,
    close: () => [bill, saving, ...quality].forEach((chart) => chart.close()),
  };
}
