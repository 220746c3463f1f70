// What the cache holds and why, and how it is divided among services and sites.

import { get } from "../api.js";
import { h, patch } from "../parts/dom.js";
import {
  NONE,
  boundValues,
  brief,
  clipped,
  count,
  duration,
  epochS,
  percent,
  plural,
  sourceName,
} from "../parts/format.js";
import { purgeButton } from "../parts/purge.js";
import { liveTable, numberColumn, proseColumn, textColumn } from "../parts/table.js";
import { topology } from "../parts/topology.js";
import { bar, card, figure, heading, muted, pager, state } from "../parts/widgets.js";

export const title = "Cache";
export const allows = (session) => session.admin;

// The table sorts and pages these itself. The agent explains each one, so a long list is read less often.
const LOADED_SOURCES = 500;
const SOURCES_A_SECOND = 100;
const NOTHING_CACHED =
  "Nothing is cached. A source is admitted when a query reads it and the agent finds it worth keeping.";

function headline(cache) {
  const queries = cache.hits + cache.partial_hits + cache.misses;
  const rented = cache.units == null ? "" : `, in ${plural(cache.units, "rented unit")}`;
  const [used, most] = [cache.size_bytes, cache.max_bytes].map((size) => count(Math.ceil(size / 2 ** 20)));
  const bytes = `${used} of ${most} MiB`;
  const others = `${count(cache.partial_hits)} partial, ${plural(cache.misses, "miss", "misses")}`;
  return [
    figure("Entities", count(cache.entities), `room for ${count(cache.capacity)}${rented}; ${bytes}`),
    figure("Sources", count(cache.sources), `chosen by the agent “${cache.agent}”`),
    figure(
      "Hit rate",
      percent(queries ? cache.hits / queries : null),
      `${plural(cache.hits, "hit")}, ${others}`,
    ),
    figure("Evictions", count(cache.entity_evictions), `entities, by the rule “${cache.eviction}”`),
    figure("Refusals", count(cache.refusals), "retrievals that found no room"),
  ];
}

/** For how long its shortest-lived attribute stays fresh under each SLA, or null if that is not known. */
function freshForS({ lifetime, age, isProxied }, slas) {
  if (lifetime == null) return null;
  const share = (sla) => (isProxied ? 1 : 1 - sla.freshness); // An SLA's freshness does not apply to a proxy.
  return slas.map((sla) => Math.min(lifetime * share(sla), sla.max_age ?? Infinity) - age);
}

function freshness(item, slas) {
  const leftS = freshForS(item, slas);
  if (!leftS) return NONE;
  const fresh = leftS.filter((each) => each > 0);
  if (!fresh.length) return state("stale", "muted");
  if (fresh.length < slas.length) return state(`for ${fresh.length} of ${slas.length} SLAs`, "accent");
  return state(`for ${duration(Math.min(...fresh))}`, "good");
}

function sourceColumns({ now, slas, writes }, refresh) {
  const ahead = (at) => (at > now ? `in ${duration(Math.ceil(at - now))}` : "now");
  const instant = (written) => written && epochS(written);
  return [
    textColumn("Source", sourceName, (item) =>
      h("span", { title: sourceName(item) }, h("b", null, item.provider), muted(boundValues(item.bound))),
    ),
    numberColumn("Age", (item) => Math.round(item.age * 10) / 10, duration),
    textColumn(
      "Fresh",
      (item) => freshForS(item, slas)?.reduce((least, each) => Math.min(least, each)),
      (item) => freshness(item, slas),
    ),
    numberColumn(
      "Refresh",
      (item) => instant(item.next_refresh),
      (at) => (at ? ahead(at) : muted("on a miss")),
    ),
    numberColumn("Entities", (item) => item.entities, count),
    textColumn("Attributes", (item) => clipped(item.attributes.join(", "), 32)),
    proseColumn("Why", (item) => item.why?.reason ?? "The agent is unavailable."),
    writes && { label: "Actions", kind: "actions", cell: (item) => purgeButton(item, refresh) },
  ].filter(Boolean);
}

function serviceColumns(partitioned, targeted) {
  const fullness = (quota, { entities }) =>
    bar(quota ? entities / quota : 0, `${count(entities)} of ${count(quota)}`);
  const hitRatio = (ratio, { target }) =>
    bar(ratio, percent(ratio), target == null ? "accent" : ratio < target ? "bad" : "good");
  return [
    textColumn("Service", (service) => service.name),
    partitioned
      ? numberColumn("Quota used", (service) => service.quota, fullness)
      : numberColumn("Entities", (service) => service.entities, count),
    numberColumn("Recent hit ratio", (service) => service.hit_ratio, hitRatio),
    targeted && numberColumn("Target", (service) => service.target, percent),
    numberColumn("Hits", (service) => service.hits, count),
    numberColumn("Misses", (service) => service.misses, count),
    partitioned && numberColumn("Slots moved", (service) => service.slots_moved, count),
  ].filter(Boolean);
}

const FLOW_COLUMNS = [
  textColumn("Flow", (flow) => clipped(flow.name, 60)),
  textColumn(
    "Placed at",
    (flow) => flow.site,
    (flow) => flow.site ?? muted("left out"),
  ),
  numberColumn("Entities", (flow) => flow.size, count),
  numberColumn("Reads a second", (flow) => flow.rate, brief),
];

function planSummary(sites, now) {
  if (!sites.planned_at) return "no plan yet";
  const age = duration(Math.round(now - epochS(sites.planned_at)));
  return `planned ${age} ago; ${plural(sites.moves, "move")}; ${count(sites.left_out)} left out`;
}

export function create({ refresh }) {
  const sources = liveTable("Cached sources", NOTHING_CACHED);
  const [further, drawing, allocator, planned] = [h("div"), h("div"), muted(), muted()];
  const figures = h("dl", { class: "figures" });
  const filter = h("select", { "aria-label": "Provider", onchange: () => turnTo(0) });
  const services = liveTable("Services", "There are no providers, so there are no services.");
  const flows = liveTable("Flows", "Flows appear with the first plan.");
  const sitesCard = card("Sites", planned, drawing, flows.element);
  let [offset, loaded] = [0, 0];

  function turnTo(to) {
    offset = to;
    refresh();
  }

  async function load() {
    // Proxies are not in the registry, but the resolver reports on them.
    const [{ providers }, health] = await Promise.all([
      get("v1/providers"),
      get("v1/health/providers").catch(() => ({ providers: [] })),
    ]);
    const reported = health.providers.map(({ provider }) => provider);
    // The cache refuses to be filtered by a provider that is not in force.
    const inForce = providers.filter(({ conflict }) => !conflict).map(({ name }) => name);
    const names = [...new Set([...inForce, ...reported])];
    const only = names.includes(filter.value) ? { provider: filter.value } : {};
    const cache = await get("v1/cache", { ...only, offset, limit: LOADED_SOURCES });
    const registered = new Set(providers.map(({ name }) => name));
    for (const item of cache.items) item.isProxied = !registered.has(item.provider);
    if (cache.items.length || !offset) return { names, cache, provider: only.provider ?? "" };
    offset = 0;
    return load();
  }

  function show({ names, cache, provider }, session) {
    patch(
      filter,
      h("option", { value: "" }, "All providers"),
      names.map((name) => h("option", { value: name }, name)),
    );
    filter.value = provider;
    patch(figures, headline(cache));
    loaded = cache.items.length;
    sources.show(sourceColumns(session, refresh), cache.items);
    const about = `Sources are loaded and sorted ${LOADED_SOURCES} at a time:`;
    patch(further, pager(offset, LOADED_SOURCES, cache.matching, turnTo, about));
    const partitioned = cache.services.some(({ quota }) => quota != null);
    patch(allocator, partitioned ? `quotas set by “${cache.allocator}”` : "one shared cache, without quotas");
    const targeted = cache.services.some(({ target }) => target != null);
    services.show(serviceColumns(partitioned, targeted), cache.services);
    sitesCard.hidden = !cache.sites;
    if (cache.sites) {
      const down = cache.sites.servers.filter(({ up }) => !up).map(({ name }) => name);
      patch(
        planned,
        down.length > 0 && [state(`down: ${down.join(", ")}`, "bad"), " · "],
        planSummary(cache.sites, session.now),
      );
      patch(drawing, topology(cache.sites));
      flows.show(FLOW_COLUMNS, cache.sites.flows);
    }
  }

  const element = h(
    "div",
    { class: "stack" },
    heading(title, muted("Counted since cache operations started")),
    figures,
    card("What is held", filter, sources.element, further),
    card("Partitions", allocator, services.element),
    sitesCard,
  );
  return { element, load, show, pauseS: () => Math.max(1, loaded / SOURCES_A_SECOND) };
}
