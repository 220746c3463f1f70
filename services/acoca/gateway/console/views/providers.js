// Who is paid and who pays: providers' health and spend, and how consumers and SLAs are served.

import { get, remove } from "../api.js";
import { confirmChange, rowButton } from "../parts/confirm.js";
import { h, patch } from "../parts/dom.js";
import {
  NONE,
  UNPRICED_NOTE,
  clipped,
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
import * as period from "../parts/period.js";
import { purgeButton } from "../parts/purge.js";
import { liveTable, numberColumn, proseColumn, textColumn } from "../parts/table.js";
import { bar, card, heading, muted, state, tag, toneOf, toneOfValid } from "../parts/widgets.js";

export const title = "Providers and consumers";
export const allows = (session) => session.admin || session.has_key;

const LEAST_PAUSE_S = 2;
const TONES = { healthy: "good", failing: "bad", "backing-off": "bad", limited: "warn" };

/** One row for each name that is configured or billed, with its part of every list in `lists`. */
function joined(key, configured, lists) {
  const rows = new Map(configured.map((entry) => [entry.name, { name: entry.name, entry }]));
  for (const [part, list] of Object.entries(lists)) {
    for (const item of list.filter((each) => each[key] != null)) {
      rows.set(item[key], { name: item[key], ...rows.get(item[key]), [part]: item });
    }
  }
  return [...rows.values()];
}

async function readRecords(session) {
  const since = period.sinceS(session);
  const bySla = await get("v1/statistics", { since, by: "sla" });
  const billed = (by) => get("v1/ledger", { since: bySla.since, by }).then(({ rows }) => rows);
  const [byConsumer, slaBills, consumerBills, providerBills] = await Promise.all([
    get("v1/statistics", { since, by: "consumer" }),
    billed("sla"),
    billed("consumer"),
    session.admin ? billed("provider") : [],
  ]);
  return {
    slas: { bill: slaBills, served: bySla.rows },
    consumers: { bill: consumerBills, served: byConsumer.rows },
    providers: { bill: providerBills },
  };
}

/** The bills are worth showing while the resolver is unavailable, and health while the records are. */
async function load(session, recentRecords) {
  const ifAdmin = async (path, list) => (session.admin ? (await get(path))[list] : []);
  const [{ data: records }, consumers, providers, health] = await Promise.all([
    recentRecords(session),
    ifAdmin("v1/consumers", "consumers"),
    ifAdmin("v1/providers", "providers"),
    ifAdmin("v1/health/providers", "providers").catch(() => null),
  ]);
  const healthKnown = health !== null;
  const providerRows = joined("provider", providers, { ...records?.providers, health: health ?? [] });
  return {
    slas: joined("sla", session.slas, records?.slas ?? {}),
    consumers: joined("consumer", consumers, records?.consumers ?? {}),
    providers: providerRows.map((row) => ({ ...row, healthKnown })),
    healthKnown,
    billed: records !== null,
  };
}

const nameColumn = (label) =>
  textColumn(
    label,
    (row) => row.name,
    (row) => h("b", null, row.name),
  );

function stateOf({ entry, health, healthKnown }) {
  if (!entry && !healthKnown) return ["unknown", "muted"]; // It may be a proxy, which has no entry.
  if (!health) return [!entry ? "removed" : entry.url || entry.ingest ? "unknown" : "static", "muted"];
  if (health.state === "healthy" && !health.requests && !health.messages)
    return [isPushed(health) ? "no message yet" : "not called", "muted"];
  return [health.state.replace("-", " "), TONES[health.state]];
}

const trouble = (row) => ["warn", "bad"].indexOf(stateOf(row)[1]);
const isPushed = (health) => health?.entities != null;

/** A proxy is not in the registry, but the resolver reports on it. */
function kindOf({ entry, health }) {
  if (entry) return [entry.type, Boolean(entry.ingest) && [" ", tag("pushed")]];
  return health ? tag("proxy") : NONE;
}

function actions({ name, entry, health }, refresh) {
  const wording = {
    question: `Remove ${name}?`,
    consequence: "Queries can no longer read it. Its bill is kept.",
    verb: "Remove",
  };
  const drop = () => remove(`v1/providers/${encodeURIComponent(name)}`).then(refresh);
  return [
    entry?.origin === "api" && rowButton("Remove", name, () => confirmChange(wording, drop)),
    (health || entry?.url || entry?.ingest) &&
      purgeButton({ provider: name, isPushed: Boolean(entry?.ingest) }, refresh),
  ];
}

function remarks({ entry, health }, now) {
  if (entry?.conflict) return `Not in force: ${entry.conflict}`;
  if (!health) return "";
  const ago = () => duration(Math.round(now - epochS(health.last_failure_at)));
  return [
    health.last_failure && `Failed ${ago()} ago: ${clipped(health.last_failure, 200)}`,
    isPushed(health) &&
      `${plural(health.messages, "message")}, ${plural(health.entities, "entity", "entities")}`,
    health.requests_left != null && `${plural(health.requests_left, "request")} left`,
    health.budget_left != null && `${money(health.budget_left)} of its budget left`,
  ]
    .filter(Boolean)
    .join(" · ");
}

function providerColumns({ providers: rows, billed }, { now, writes }, refresh) {
  const spend = (row) => row.bill?.retrieval_cost ?? 0;
  const most = rows.reduce((highest, row) => Math.max(highest, spend(row)), 0);
  return [
    nameColumn("Provider"),
    textColumn("Type", (row) => row.entry?.type, kindOf),
    textColumn(
      "Health",
      (row) => stateOf(row)[0],
      (row) => state(...stateOf(row)),
    ),
    numberColumn("Median", (row) => row.health?.latency_p50, duration),
    numberColumn("p95", (row) => row.health?.latency_p95, duration),
    numberColumn("Failures", (row) => row.health?.failures, count),
    billed && numberColumn("Calls", (row) => row.bill?.retrievals ?? 0, count),
    billed && numberColumn("Spend", spend, (sum) => bar(most ? sum / most : 0, money(sum), "violet")),
    rows.some((row) => remarks(row, now)) && proseColumn("Notes", (row) => remarks(row, now) || null),
    writes && { label: "Actions", kind: "actions", cell: (row) => actions(row, refresh) },
  ].filter(Boolean);
}

const SERVICE_COLUMNS = [
  numberColumn("Answers", (row) => row.bill?.queries ?? 0, count),
  numberColumn(
    "SLA met",
    ({ bill }) => (bill?.queries ? bill.valid / bill.queries : null),
    (met) => bar(met, h("span", { class: toneOfValid(met) }, percent(met)), toneOfValid(met)),
  ),
  numberColumn("Late", (row) => row.served?.late_rate, percent),
  numberColumn(
    "Stale",
    ({ served }) => (served?.queries ? (served.status.stale + served.status.partial) / served.queries : null),
    percent,
  ),
  numberColumn(
    "Failed",
    ({ served }) => (served?.queries ? served.status.error / served.queries : null),
    percent,
  ),
  numberColumn("Hit rate", (row) => row.served?.hit_rate, percent),
  numberColumn("p95", (row) => row.served?.latency?.p95, duration),
];
const netColumn = (read) =>
  numberColumn("Net", read, (net) => h("span", { class: toneOf(net) }, signedMoney(net)));
const EARNING_COLUMNS = [
  numberColumn("Earnings", (row) => row.bill?.earnings ?? 0, money),
  numberColumn("Penalties", (row) => row.bill?.penalties ?? 0, money),
  netColumn((row) => row.bill?.return ?? 0),
];
const ifPriced = (read) => (row) => (row.entry?.priced === false ? null : read(row));
const PRICE_COLUMNS = [
  numberColumn(
    "Price",
    ifPriced((row) => row.entry?.price),
    money,
  ),
  numberColumn(
    "Penalty",
    ifPriced((row) => row.entry?.penalty),
    money,
  ),
];
const SLA_NET_COLUMN = netColumn(ifPriced((row) => row.bill?.return ?? 0));
const SLA_COLUMNS = [
  nameColumn("SLA"),
  numberColumn("Max age", (row) => row.entry?.max_age, duration),
  numberColumn(
    "Freshness",
    (row) => row.entry?.freshness,
    (least) => least ?? NONE,
  ),
  numberColumn("Deadline", (row) => row.entry?.deadline, duration),
];

const shown = (...columns) => columns.flat().filter(Boolean);

export function create({ refresh, admin }) {
  const picker = period.periodPicker(refresh);
  const [healthNote, unit] = [muted(), h("small")];
  const unpriced = muted(UNPRICED_NOTE);
  const unread = muted("Answers, calls and spend cannot be shown while the records are out of reach.");
  const recentRecords = period.recordsReader(readRecords);
  const addLink = h("a", { href: "#add", class: "button" }, "Add a provider");
  const providers = liveTable("Providers", "No provider is configured.");
  const consumers = liveTable("Consumers", "Nobody has asked in this period.");
  const slas = liveTable("SLAs", "No SLA is configured.");
  const consumersCard = card(
    "Consumers",
    muted("an SLA is met by a fresh answer within its deadline"),
    consumers.element,
  );
  const element = h(
    "div",
    { class: "stack" },
    heading([title, unit], picker.element),
    !admin && muted("This is your own share. Providers and other consumers need the admin key."),
    unread,
    admin && card("Providers", h("div", { class: "controls" }, healthNote, addLink), providers.element),
    consumersCard,
    unpriced,
    card("SLAs", null, slas.element),
  );

  function show(data, session) {
    picker.show(session);
    patch(unit, session.currency && ` Amounts in ${session.currency}`);
    patch(
      healthNote,
      data.healthKnown
        ? "calls and spend are of the period; failures, since the start"
        : "the resolver is unavailable",
    );
    const troubledFirst = data.providers.toSorted((a, b) => trouble(b) - trouble(a));
    providers.show(providerColumns(data, session, refresh), troubledFirst);
    const priced = isPriced(session.slas);
    [unread.hidden, consumersCard.hidden] = [data.billed, !data.billed];
    unpriced.hidden = !data.billed || !isPartlyPriced(session.slas);
    consumers.show(shown(nameColumn("Consumer"), SERVICE_COLUMNS, priced && EARNING_COLUMNS), data.consumers);
    const served = data.billed && shown(SERVICE_COLUMNS, priced && SLA_NET_COLUMN);
    slas.show(shown(SLA_COLUMNS, priced && PRICE_COLUMNS, served), data.slas);
  }

  return {
    element,
    load: (session) => load(session, recentRecords),
    show,
    pauseS: (session) => Math.max(LEAST_PAUSE_S, period.pauseS(session)),
  };
}
