"""Cache-Status."""

import pytest

from acoca.http_cache import forward_status, hit_status


@pytest.mark.parametrize(("ttl_s", "shown"), [(59.9, 59), (0.1, 0), (0, -1), (-0.1, -1), (-5, -5)])
def test_ttl_is_negative_exactly_when_stale(ttl_s, shown):
    assert hit_status(ttl_s) == f"acoca; hit; ttl={shown}"


def test_a_forward_says_why_and_what_came_of_it():
    shown = forward_status("stale", status=304, ttl_s=60, stored=True, collapsed=True)
    assert shown == "acoca; fwd=stale; fwd-status=304; ttl=60; stored; collapsed"
