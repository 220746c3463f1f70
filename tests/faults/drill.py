"""A platform under load before a witness, and what must hold during a fault and after it."""

import contextlib
import itertools
import json
import time
from collections import Counter
from decimal import Decimal

import httpx

from tests.faults.load import KEY, Load
from tests.faults.witness import (
    COST,
    FRESHNESS,
    LIFETIMES_S,
    PENALTY,
    PRICE,
    SLOW_REPLY_S,
    Gauge,
    Witness,
    age_limit_s,
)
from tests.support.feeds import feeds_in_thread
from tests.support.platform import Platform, wait_until

HOT = Gauge("quick", "hot")
AHEAD = Gauge("slow", "ahead")
"""Its provider is slower than the deadline, so it pays to refresh it ahead. It has just one client."""

SOURCES_IN_FLIGHT = 3

_ADMIN_KEY = "admin-key"
_TIMEOUT_S = 30
_CALLS_TO_NOTICE = 8
_PROMPT_S = 0.2
"""Less than any wait that the platform grants a service which does not answer."""


def configuration(feeds_url):
    terms = {"freshness": FRESHNESS, "price": float(PRICE), "penalty": float(PENALTY)}
    return {
        "admin_key": _ADMIN_KEY,
        "cache": {"seed": 1, "window": "1s"},
        "slas": {"patient": {**terms, "deadline": 30}, "urgent": {**terms, "deadline": 0.8 * SLOW_REPLY_S}},
        "consumers": {"app": {"key": KEY, "slas": ["patient", "urgent"]}},
        "providers": {
            name: {
                "type": name.title(),
                "url": f"{feeds_url}/{name}/{{name}}",
                "cost": float(COST),
                "attributes": {"serial": {"lifetime": lifetime_s}},
            }
            for name, lifetime_s in LIFETIMES_S.items()
        },
    }


@contextlib.contextmanager
def drilling(folder, mode, adjust=lambda config: None):
    """Gives a `Drill`. `adjust` may change the configuration."""
    witness = Witness()
    with feeds_in_thread() as feeds:
        feeds.routes.update(dict.fromkeys(LIFETIMES_S, witness.provide))
        config = configuration(feeds.url)
        adjust(config)
        with Platform(config, folder, mode) as platform:
            yield Drill(platform, witness)


class Drill:
    def __init__(self, platform, witness):
        self.platform = platform
        self.witness = witness
        self._numbers = itertools.count()

    @contextlib.contextmanager
    def asking(self):
        self._load = Load(self.platform.port, self.witness)
        try:
            for gauge in (HOT, HOT, AHEAD):
                self.ask_for(gauge)
            yield
        finally:
            self._load.stop()

    @contextlib.contextmanager
    def under_load(self):
        """The block begins once the cache is at work. After it, the platform must recover and pass audit."""
        with self.asking():
            self.await_hits(HOT)
            yield
            self.await_recovery()
        self.audit()

    def ask_for(self, gauge):
        self._load.add(gauge)

    def newcomer(self):
        """Begin to ask for a gauge that no cache has seen."""
        gauge = Gauge("quick", f"new-{next(self._numbers)}")
        self.ask_for(gauge)
        return gauge

    def await_told(self, what, condition, gauge=None, since=None):
        """Wait until `condition` holds of the answers to queries asked from now, or `since`, on."""
        since = since or time.time()
        try:
            wait_until(lambda: condition(self.witness.since(since, gauge)), what, _TIMEOUT_S)
        except AssertionError as error:
            seen = Counter(
                (t.gauge.name, t.code, t.status, t.cache, t.detail) for t in self.witness.since(since)
            )
            raise AssertionError(f"{error}; clients saw {seen}\n{self.platform.log[-2000:]}") from None

    def await_hits(self, gauge, since=None):
        self.await_told(f"hits on {gauge}", lambda told: sum(map(_is_hit, told)) >= 3, gauge, since)

    def await_recovery(self):
        since = time.time()
        gauge = self.newcomer()
        self.await_hits(gauge, since)
        wait_until(lambda: self._is_cached(gauge), f"{gauge} to be cached", _TIMEOUT_S)
        self.await_told("a refresh ahead", lambda told: self._shows_refresh_ahead(told, since), AHEAD, since)
        assert wait_until(self.platform.is_ready, "readiness")

    def assert_unharmed_during(self, since):
        """From `since` on, consumers notice nothing, and providers are called no more than is needed."""
        gauges = [HOT, self.newcomer()]
        for gauge in gauges:
            self.await_told(f"prompt answers on {gauge}", _shows_promptness, gauge, since)
        harmed = [told for told in self.witness.since(since) if told.status != "fresh"]
        assert not harmed, harmed[:5]
        for gauge in [*gauges, AHEAD]:
            self.assert_thrifty(gauge, since)

    def assert_thrifty(self, gauge, since):
        calls = self.witness.calls(since, gauge)
        needed = (time.time() - since) / age_limit_s(gauge.provider)
        assert calls <= 2 * needed + _CALLS_TO_NOTICE, (
            f"{calls} calls for {gauge}, where {needed:.0f} would do"
        )

    def ledger(self):
        response = self.platform.request("GET", "/v1/ledger", _ADMIN_KEY).raise_for_status()
        return json.loads(response.text, parse_float=Decimal)

    def audit(self):
        assert not (lies := self.witness.false_freshness()), f"called fresh: {lies[:5]}"
        assert (codes := {told.code for told in self.witness.told}) <= {None, 200, 502, 503, 504}, codes
        with contextlib.suppress(AssertionError):
            return wait_until(self._is_ledger_exact, "the ledger", _TIMEOUT_S)
        response = self.platform.request("GET", "/v1/ledger", _ADMIN_KEY)
        assert response.is_success, f"{response.text}\n{self.platform.log[-2000:]}"
        raise AssertionError(self.witness.disagreements(self.ledger()))

    def audit_at_rest(self):
        """While refreshes go on, a ledger that trails could hide one counted twice. Now nothing moves."""
        self.witness.unsent_allowed += 1  # A refresh may be on its way out.
        assert self.platform.stop() == 0
        with Platform(self.platform.config, self.platform.data_dir.parent) as platform:
            disagreements = self.witness.disagreements(Drill(platform, self.witness).ledger())
        assert not disagreements, disagreements

    def _is_cached(self, gauge):
        """Hits alone do not show it: in an outage, the query service's own copy gives them."""
        response = self.platform.request("GET", "/v1/cache", _ADMIN_KEY)
        return response.is_success and any(
            item["bound"] == {"name": gauge.name} for item in response.json()["items"]
        )

    def _is_ledger_exact(self):
        try:
            return not self.witness.disagreements(self.ledger())
        except httpx.HTTPStatusError as error:
            assert error.response.status_code == 503  # The records are not back yet.
            return False

    def _shows_refresh_ahead(self, answers, since):
        """A reading began before the gauge's only client asked the first query that got it."""
        return any(
            before.status == after.status == "fresh"
            and before.serial != after.serial
            and since < self.witness.readings[after.serial].began_at < after.asked_at
            for before, after in itertools.pairwise(answers)
        )


def _is_hit(told):
    return told.status == "fresh" and told.cache == "hit"


def _shows_promptness(answers):
    """An unbroken run of prompt answers, long enough to have needed new readings."""
    runs = itertools.groupby(answers, lambda told: told.told_at - told.asked_at < _PROMPT_S)
    return any(
        len(run) >= 20 and len({told.serial for told in run}) >= 3
        for run in (list(run) for is_prompt, run in runs if is_prompt)
    )
