from acoca import loop_lag
from acoca.gateway.monitoring.process_metrics import loop_lag_series
from acoca.gateway.monitoring.series import expose


def test_lag_is_a_histogram_in_the_metrics_and_a_long_one_is_logged(monkeypatch, caplog):
    monkeypatch.setattr(loop_lag, "LOOP_LAG", lag := loop_lag.LoopLag())
    for at, lag_s in enumerate([0.0, 0.125, 2.0, 3.0]):
        lag.observe(lag_s, at)
    assert caplog.messages == ["the event loop was held up for 2.0 s"]
    lines = expose([], {"0": [loop_lag_series()]}, private=False).decode().splitlines()
    assert 'acoca_event_loop_lag_seconds_bucket{le="0.15",worker="0"} 2.0' in lines
    assert 'acoca_event_loop_lag_seconds_sum{worker="0"} 5.125' in lines
