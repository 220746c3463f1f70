from acoca.write_health import FAILURE_STANDS_S, QUIET_S, WriteHealth


def test_a_store_that_fails_on_and_off_is_logged_seldom_but_not_left_looking_well():
    now = 0.0
    health = WriteHealth(lambda: now)
    turns = [(health.failed("write", "full"), health.succeeded("write")) for _ in range(3)]
    assert turns == [(True, True), (False, False), (False, False)]
    now += QUIET_S
    assert [health.failed("write", cause) for cause in ("full", "full", "refused")] == [True, False, True]


def test_a_failure_stands_until_its_kind_succeeds_or_it_is_old():
    now = 0.0
    health = WriteHealth(lambda: now)
    health.failed("history")
    health.succeeded("ledger")
    assert health.failing
    now += FAILURE_STANDS_S
    assert not health.failing
