import re

import pytest

from acoca import loop_lag
from acoca.gateway.monitoring.process_metrics import loop_lag_series
from acoca.gateway.monitoring.series import expose
from acoca.runtime.roles import ROLES
from tests.support.platform import Platform, is_gone, wait_until


def test_lag_is_a_histogram_in_the_metrics_and_a_long_one_is_logged(monkeypatch, caplog):
    monkeypatch.setattr(loop_lag, "LOOP_LAG", lag := loop_lag.LoopLag())
    for at, lag_s in enumerate([0.0, 0.125, 2.0, 3.0]):
        lag.observe(lag_s, at)
    assert caplog.messages == ["the event loop was held up for 2.0 s"]
    lines = expose([], {"0": [loop_lag_series()]}, private=False).decode().splitlines()
    assert 'acoca_event_loop_lag_seconds_bucket{le="0.15",worker="0"} 2.0' in lines
    assert 'acoca_event_loop_lag_seconds_sum{worker="0"} 5.125' in lines


@pytest.mark.slow
def test_every_supervised_role_shows_its_lag(tmp_path):
    with Platform({"providers": {}}, tmp_path, "split") as platform:

        def sampled():
            metrics = platform.request("GET", "/metrics").text
            return set(re.findall(r'acoca_role_event_loop_lag_seconds_count{role="(\w+)"} [1-9]', metrics))

        others = ROLES.keys() - {"gateway"}
        wait_until(lambda: sampled() == others, "each role's lag")
        (first := platform.service("agent")).kill()
        wait_until(lambda: is_gone(first) and sampled() == others, "the restarted role's lag")
