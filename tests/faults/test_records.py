"""MongoDB away and back."""

import time

import pytest

from tests.faults.drill import drilling
from tests.support.mongo import Mongod

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("faults-records")]


@pytest.fixture(scope="module")
def mongod(tmp_path_factory):
    with Mongod(tmp_path_factory.mktemp("mongod")) as server:
        yield server


@pytest.fixture(scope="module")
def drill(mongod, tmp_path_factory):
    with drilling(
        tmp_path_factory.mktemp("records"),
        "single",
        lambda config: config.update(records={"url": mongod.url()}),
    ) as drill:
        yield drill


@pytest.mark.parametrize(("leave", "come_back"), [("freeze", "thaw"), ("kill", "start")])
def test_queries_are_answered_and_billed_later(drill, mongod, leave, come_back):
    with drill.under_load():
        since = time.time()
        getattr(mongod, leave)()
        try:
            drill.assert_unharmed_during(since)
            assert (
                drill.platform.request("GET", "/v1/ledger", drill.platform.config["admin_key"]).status_code
                == 503
            )
            assert drill.platform.is_ready()
        finally:
            getattr(mongod, come_back)()


def test_the_ledger_is_exact_after_it_all(drill):
    drill.audit_at_rest()
