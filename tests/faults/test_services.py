"""Each service, and Redis, killed or frozen in turn under one split platform."""

import contextlib
import signal
import time

import psutil
import pytest

from tests.faults.cache_server import CacheServer
from tests.faults.drill import HOT, SOURCES_IN_FLIGHT, drilling
from tests.support.platform import is_gone, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("faults-split")]


@pytest.fixture(scope="module")
def redis():
    with CacheServer() as server:
        yield server


@pytest.fixture(scope="module")
def drill(redis, tmp_path_factory):
    with drilling(
        tmp_path_factory.mktemp("split"), "split", lambda config: config["cache"].update(url=redis.url)
    ) as drill:
        yield drill


@contextlib.contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield time.time()
    finally:
        process.send_signal(signal.SIGCONT)


@contextlib.contextmanager
def killed(platform, role):
    """The supervisor is held meanwhile, so the service stays dead for as long as the block lasts."""
    victim = platform.service(role)
    with frozen(psutil.Process(platform.process.pid)) as since:
        victim.kill()
        wait_until(lambda: is_gone(victim), f"{role} to die")
        yield since
    wait_until(lambda: platform.service(role) not in (None, victim), f"{role} to be started again")


@pytest.mark.parametrize("role", ["agent", "operations", "storage", "memory"])
def test_queries_are_answered_with_a_service_killed(drill, role):
    with drill.under_load(), killed(drill.platform, role) as since:
        drill.assert_unharmed_during(since)


@pytest.mark.parametrize("role", ["agent", "operations", "storage"])
def test_queries_are_answered_with_a_service_frozen(drill, role):
    with drill.under_load(), frozen(drill.platform.service(role)) as since:
        drill.assert_unharmed_during(since)


def test_queries_are_answered_with_redis_killed(drill, redis):
    with drill.under_load():
        since = time.time()
        redis.kill()
        try:
            drill.assert_unharmed_during(since)
        finally:
            redis.start()


def test_queries_are_answered_with_redis_frozen(drill, redis):
    with drill.under_load(), frozen(redis.process) as since:
        drill.assert_unharmed_during(since)


def test_queries_are_answered_with_redis_full(drill, redis):
    with drill.under_load(), redis.full():
        drill.assert_unharmed_during(time.time())


def test_queries_are_answered_with_redis_flushed(drill, redis):
    with drill.under_load():
        since = time.time()
        redis.flush()
        drill.assert_unharmed_during(since)


def test_cached_values_stand_in_with_the_resolver_killed(drill):
    with drill.under_load():
        drill.witness.unsent_allowed += SOURCES_IN_FLIGHT
        with killed(drill.platform, "resolver"):
            drill.await_told("stand-ins", lambda told: any(each.status == "stale" for each in told), HOT)
            unseen = drill.newcomer()
            drill.await_told("refusals", lambda told: [each.code for each in told[:3]] == [503] * 3, unseen)


def test_refusals_pay_the_penalty_with_the_query_service_killed(drill):
    with drill.under_load(), killed(drill.platform, "query"):
        drill.await_told("refusals", lambda told: [each.code for each in told[:10]] == [503] * 10)


def test_only_queries_in_flight_are_lost_with_the_gateway_killed(drill):
    with drill.under_load():
        with killed(drill.platform, "gateway") as since:
            pass
        drill.await_hits(HOT)
        broken = [told for told in drill.witness.told if told.code is None and told.told_at >= since]
        assert 1 <= len(broken) <= 3  # At most one for each client's connection. Their next ones waited.


def test_the_ledger_is_exact_after_it_all(drill):
    drill.audit_at_rest()
