"""Random providers, faults and queries on virtual time, judged by an oracle that knows every reading."""

import asyncio
import json
import math
import random
from dataclasses import dataclass
from urllib.parse import urlsplit

import pytest

from acoca.config import Cache, Config
from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.http import HttpReply
from acoca.sim.loop import run_virtual, virtual_clock
from acoca.sim.platform import running_platform
from acoca.sim.scenario import Scenario, SimulatedProvider

ENTITIES = "abcd"
LIFETIMES_S = {"quick": 10, "slow": 100, "fixed": math.inf}
SLAS = {
    "half": {"freshness": 0.5, "max_stale": 30},
    "strict": {"freshness": 0.8, "max_stale": 30},
    "eager": {"freshness": 0.5, "max_stale": 30, "on_miss": "stale"},
}
MOODS = ("well", "well", "well", "down", "behind", "proxied", "one dead")
SETTLED_S = 60  # by then every pause and back-off has run out
SLACK_S = 0.01


@dataclass
class Reading:
    entity: str
    attribute: str
    observed_at: float
    sent_at: float
    is_positive: bool
    latency_s: float

    def age_s(self, arrived_at):
        in_transit = self.sent_at + self.latency_s + SLACK_S >= arrived_at
        return max(0, (min(arrived_at, self.sent_at) if in_transit else arrived_at) - self.observed_at)


class Source:
    """A provider of a random shape, whose mood decides how it answers."""

    def __init__(self, name, rng):
        self.name = name
        self.shape = rng.choice(("single", "list", "list"))
        self.entities = rng.sample(ENTITIES, 1 if self.shape == "single" else rng.choice((2, 4, 4)))
        self.attributes = rng.sample(sorted(LIFETIMES_S), rng.randint(1, 3))
        self.times = rng.choice((None, "observed_at", "published_at"))
        self.cost, self.latency_s = rng.choice((0, 0.1, 1)), rng.choice((0.05, 0.4, 3))
        self.mood, self.mood_since = "well", -math.inf

    def entry(self):
        lifetimes = {name: "static" if name == "fixed" else LIFETIMES_S[name] for name in self.attributes}
        entry = {"type": "T", "url": f"http://world.invalid/{self.name}", "cost": self.cost}
        entry["attributes"] = {name: {"lifetime": lifetime} for name, lifetime in lifetimes.items()}
        if self.shape == "template":
            entry["url"] += "/{key}"
        else:
            entry |= {"entity": self.entities[0]} if self.shape == "single" else {"items": "rows", "id": "id"}
        return entry | ({self.times: "at"} if self.times else {})

    def lag_s(self, entity):
        if self.mood == "one dead" and self.times == "observed_at":
            return 500 if entity == self.entities[0] else 0
        return {"behind": 70 if self.times else 0, "proxied": 7}.get(self.mood, 0)


class World:
    """A value is the number of its reading, with a random sign, so an answer shows what it rests on."""

    def __init__(self, rng):
        self.rng = rng
        self.sources = {name: Source(name, rng) for name in "pqrs"[: rng.randint(1, 4)]}
        self.has_templates = rng.random() < 0.25
        if self.has_templates:
            for source in self.sources.values():
                source.shape, source.entities = "template", list("abc")
        self.readings = [None]
        self.calls = []

    def reply(self, url, now):
        name, _, key = urlsplit(url).path[1:].partition("/")
        source = self.sources[name]
        self.calls.append((source, key))
        if source.mood == "down" or (key and key not in source.entities):
            return name, HttpReply(500 if source.mood == "down" else 404)
        rows = [self._row(source, entity, now) for entity in ([key] if key else source.entities)]
        document = {"rows": rows, "at": rows[-1]["at"]} if source.shape == "list" else rows[0]
        headers = {"age": "7"} if source.mood == "proxied" else {}
        return name, HttpReply(200, json.dumps(document).encode(), headers)

    def _row(self, source, entity, now):
        row = {"id": entity, "at": now - source.lag_s(entity)}
        for name in source.attributes:
            sign = self.rng.choice((1, -1))
            row[name] = sign * len(self.readings)
            self.readings.append(Reading(entity, name, row["at"], now, sign > 0, source.latency_s))
        return row

    def givers(self, entity, attribute):
        return [s for s in self.sources.values() if entity in s.entities and attribute in s.attributes]


class Trial:
    """One random query, and what may be said in answer to it."""

    def __init__(self, world, rng):
        self.world = world
        offered = sorted({name for source in world.sources.values() for name in source.attributes})
        self.pulled = rng.sample(offered, rng.randint(1, len(offered)))
        self.screened = rng.choice((None, rng.choice(self.pulled)))
        self.aged = rng.choice((None, None, None, rng.choice(self.pulled)))
        self.ids = (
            rng.sample(ENTITIES, rng.randint(1, 3)) if world.has_templates or rng.random() < 0.4 else None
        )
        self.sla = rng.choice(sorted(SLAS))
        self.arrived_at = virtual_clock()

    @property
    def text(self):
        conditions = [
            self.ids and f"t.id in ({', '.join(map(repr, self.ids))})",
            self.screened and f"t.{self.screened} > 0",
            self.aged and f"age(t.{self.aged}) < 60",
        ]
        where = " and ".join(filter(None, conditions))
        pulled = ", ".join(f"t.{name}" for name in self.pulled)
        return f"pull ({pulled}) define entity t is from T" + (where and f" where {where}")

    def accepts(self, reading):
        limit_s = LIFETIMES_S[reading.attribute] * (1 - SLAS[self.sla]["freshness"])
        return reading.age_s(self.arrived_at) <= limit_s + SLACK_S

    def needs(self):
        pairs = ((entity, name) for entity in self.ids or ENTITIES for name in self.pulled)
        return [givers for pair in pairs if (givers := self.world.givers(*pair))]

    def check_rows(self, answer, rows):
        ids = [row["id"] for row in rows]
        assert ids == sorted(set(ids) & set(self.ids or ENTITIES))
        for row in rows:
            assert not self.screened or row[self.screened] > 0
            for name in self.pulled:
                if row[name] is None:
                    assert answer.status == "partial" or not self.world.givers(row["id"], name)
                    continue
                reading = self.world.readings[abs(row[name])]
                assert (reading.entity, reading.attribute) == (row["id"], name)
                assert answer.status != "fresh" or self.accepts(reading)
                assert name == "fixed" or answer.age_s >= reading.age_s(self.arrived_at) - SLACK_S
        if answer.status == "fresh":
            for entity in set(self.ids or ENTITIES) - set(ids):
                assert self.may_leave_out(entity), entity

    def may_leave_out(self, entity):
        givers = {name: self.world.givers(entity, name) for name in self.pulled}
        if not any(givers.values()) or any(name and not givers[name] for name in (self.screened, self.aged)):
            return True
        return any(
            (reading.attribute == self.screened and not reading.is_positive and self.accepts(reading))
            or (reading.attribute == self.aged and self.arrived_at - reading.observed_at >= 60)
            for reading in self.world.readings[1:]
            if reading.entity == entity
        )

    def must_be_fresh(self):
        """Each value has a provider that has long been well, and no list that might have more is down."""
        settled = [s for s in self.world.sources.values() if self.arrived_at - s.mood_since > SETTLED_S]
        is_calm = len(settled) == len(self.world.sources) and self.sla != "eager"
        lists = [s for s in settled if s.shape == "list"]
        return (
            is_calm
            and all(s.mood != "down" for s in (settled if self.world.has_templates else lists))
            and all(any(s.mood == "well" for s in givers) for givers in self.needs())
            and all(s.mood in ("well", "one dead") for s in lists)
            and not (self.world.has_templates and "d" in self.ids)
        )

    def check_calls(self, calls):
        assert len(calls) == len(set(calls))
        for source, key in calls:
            assert set(source.attributes) & set(self.pulled)
            assert source.shape == "list" or (key or source.entities[0]) in (self.ids or ENTITIES)


async def ask(platform, world, rng):
    trial = Trial(world, rng)
    expected = trial.must_be_fresh()
    try:
        answer = (await platform.ask(trial.text, trial.sla)).answer
    except ProvidersFailed:
        assert not expected, trial.text
        return trial, "error"
    trial.check_rows(answer, json.loads(answer.results_json)["t"])
    assert answer.status == "fresh" or not expected, (trial.text, answer)
    assert answer.status == "fresh" or answer.warnings
    return trial, answer.status


async def live_through(seed):
    rng = random.Random(seed)
    world = World(rng)
    slas = {name: {"deadline": 1, "price": 1, "penalty": 1, **sla} for name, sla in SLAS.items()}
    providers = {name: source.entry() for name, source in world.sources.items()}
    config = Config.model_validate({"providers": providers, "slas": slas})
    feeds = {
        name: SimulatedProvider((source.latency_s, source.latency_s))
        for name, source in world.sources.items()
    }
    agent = rng.choice(("planner", "planner", "cache-all", "cache-all", "redirector"))
    cache = Cache.model_validate({"agent": agent, "capacity": rng.choice((3, 1000, 1000))})
    statuses = set()
    async with running_platform(
        Scenario("model", config, feeds, lambda _: world, None), cache, seed
    ) as platform:
        for _ in range(40):
            if rng.random() < 0.15:
                source = rng.choice(list(world.sources.values()))
                source.mood, source.mood_since = rng.choice(MOODS), virtual_clock()
            await asyncio.sleep(rng.choice((0.1, 1, 1, 4, 4, 25, 70)))
            before = len(world.calls)
            asked = await asyncio.gather(*(ask(platform, world, rng) for _ in range(rng.choice((1, 1, 3)))))
            statuses.update(status for _, status in asked)
            if len(asked) == 1 and agent != "planner" and asked[0][0].sla != "eager":
                asked[0][0].check_calls(world.calls[before:])
        spent = sum(source.cost for source, _ in world.calls)
        assert platform.run_log.totals.retrieval_cost_micros == round(spent * 1e6)
    return statuses


@pytest.mark.parametrize("seed", [*range(12), 16, 35, 79, 92, 138, 192, 195, 251, 331])
def test_answers_agree_with_the_oracle(seed):
    assert "fresh" in run_virtual(live_through(seed))
