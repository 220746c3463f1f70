"""A small world for the paper's agents: one provider, one SLA, and demand reported by hand."""

from acoca.config import Config, LiveConfig
from acoca.domain.context import Source
from acoca.interfaces.agent import AdmissionRequest, Demand, Read
from acoca.sim.scenario_file import ScenarioFile

ITEM = Source("feed", "r1", ("a",))


def live_config(agent="statistical", *, time_scale=1.0, price_level=1, lifetime_s=60.0, **cache):
    """A window is 5 s, and a late answer loses 1 + 2."""
    sla = {"freshness": 0.5, "deadline": 0.5 * time_scale, "price": price_level, "penalty": 2 * price_level}
    attributes = {"reading": {"lifetime": lifetime_s * time_scale}}
    document = {
        "cache": {"agent": agent, "window": 5 * time_scale, **cache},
        "slas": {"gold": sla},
        "providers": {"feed": {"type": "Thing", "url": "http://127.0.0.1:9/{key}", "attributes": attributes}},
    }
    return LiveConfig(Config.model_validate(document))


def offer(now, source=ITEM, *, latency_s=1.0, cost_micros=500_000):
    return AdmissionRequest(source, 1, now - latency_s, now, now - latency_s, cost_micros, held=False)


def demand(now, count=1, source=ITEM, *, hit=False, lifetime_s=60.0):
    """Hits are valid, and misses late."""
    return [Demand((Read(source, ("reading",), lifetime_s, hit),), "gold", count, count * hit, now, now)]


def popular_and_one_off(duration_s):
    """A few keys are read again and again. The others are read once, and only push those out of the cache."""
    provider = {"cost": 0.5, "lifetime": "1h", "latency": "1s", "zipf": 0}
    document = {
        "providers": {"popular": {**provider, "keys": 6}, "one-off": {**provider, "keys": 5_000}},
        "slas": {"gold": {"freshness": 0.5, "deadline": "500ms", "price": 1, "penalty": 2}},
        "queries": {"popular": {"reads": ["popular"], "weight": 3}, "one-off": {"reads": ["one-off"]}},
        "phases": [{"duration": duration_s, "rate": 4}],
    }
    return ScenarioFile.model_validate(document).scenario("popular-and-one-off")
