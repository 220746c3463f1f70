// What the cache holds and why, and how it is divided among services and sites.

import { get } from "../api.js";
import { h, patch } from "../parts/dom.js";
import { NONE, boundValues, brief, clipped, count, duration, epochS, percent, plural } from "../parts/format.js";
import { liveTable, numberColumn, plainTable, textColumn } from "../parts/table.js";
import { topology } from "../parts/topology.js";
import { bar, card, empty, figure, heading, muted, pager } from "../parts/widgets.js";

export const title = "Cache";
export const allows = (session) => session.admin;

const PAGE_SOURCES = 50;
const PAUSE_S = 1;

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

function sourceColumns(now) {
  const ahead = (instant) =>
    epochS(instant) > now ? `in ${duration(Math.ceil(epochS(instant) - now))}` : "now";
  return [
    { label: "Source", cell: (item) => [h("b", null, item.provider), muted(boundValues(item.bound))] },
    numberColumn("Age", (item) => Math.round(item.age * 10) / 10, duration),
    numberColumn(
      "Refresh",
      (item) => item.next_refresh,
      (at) => (at ? ahead(at) : muted("on demand")),
    ),
    numberColumn(
      "Expires",
      (item) => item.cached_until,
      (at) => (at ? ahead(at) : NONE),
    ),
    numberColumn("Entities", (item) => item.entities, count),
    { label: "Attributes", cell: (item) => clipped(item.attributes.join(", "), 48) },
    { label: "Why", kind: "prose", cell: (item) => item.why?.reason ?? "The agent is unavailable." },
  ];
}

function serviceColumns(partitioned, targeted) {
  const fullness = (quota, { entities }) =>
    bar(quota ? entities / quota : 0, `${count(entities)} of ${count(quota)}`);
  const hitRatio = (ratio, { target }) => bar(ratio, percent(ratio), ratio < target ? "bad" : "accent");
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
  const [sources, drawing, allocator, planned] = [h("div"), h("div"), muted(), muted()];
  const figures = h("dl", { class: "figures" });
  const filter = h("select", { "aria-label": "Provider", onchange: () => turnTo(0) });
  const services = liveTable("Services", "There are no providers, so there are no services.");
  const flows = liveTable("Flows", "Flows appear with the first plan.");
  const sitesCard = card("Sites", planned, drawing, flows.element);
  let offset = 0;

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
    const names = [...new Set([...providers.map(({ name }) => name), ...reported])];
    const only = names.includes(filter.value) ? { provider: filter.value } : {};
    const cache = await get("v1/cache", { ...only, offset, limit: PAGE_SOURCES });
    if (cache.items.length || !offset) return { names, cache, provider: only.provider ?? "" };
    offset = 0;
    return load();
  }

  function show({ names, cache, provider }, { now }) {
    patch(
      filter,
      h("option", { value: "" }, "All providers"),
      names.map((name) => h("option", { value: name }, name)),
    );
    filter.value = provider;
    patch(figures, headline(cache));
    patch(
      sources,
      cache.items.length
        ? plainTable("Cached sources", sourceColumns(now), cache.items)
        : empty(
            "Nothing is cached. A source is admitted when a query reads it and the agent finds it worth keeping.",
          ),
      pager(offset, PAGE_SOURCES, cache.matching, turnTo),
    );
    const partitioned = cache.services.some(({ quota }) => quota != null);
    patch(allocator, partitioned ? `quotas set by “${cache.allocator}”` : "one shared cache, without quotas");
    const targeted = cache.services.some(({ target }) => target != null);
    services.show(serviceColumns(partitioned, targeted), cache.services);
    sitesCard.hidden = !cache.sites;
    if (cache.sites) {
      patch(planned, planSummary(cache.sites, now));
      patch(drawing, topology(cache.sites));
      flows.show(FLOW_COLUMNS, cache.sites.flows);
    }
  }

  const element = h(
    "div",
    { class: "stack" },
    heading(title, muted("Counted since cache operations started")),
    figures,
    card("What is held", filter, sources),
    card("Partitions", allocator, services.element),
    sitesCard,
  );
  return { element, load, show, pauseS: () => PAUSE_S };
}
