"""What is stored, and for how long it is served."""

from email.utils import formatdate

import pytest

from acoca.http_cache import ReplyPolicy, Reuse, request_directives, storage_policy, stored_headers
from acoca.http_cache.policy import MAX_HEURISTIC_S, STALE_IF_ERROR_S

NOW = 1_800_000_000
ETAG = ("etag", '"a"')


def date(name, offset_s):
    return name, formatdate(NOW + offset_s, usegmt=True)


def control(value):
    return "cache-control", value


def policy(*headers, status=200, **options):
    return storage_policy(status, headers, received_at=NOW + 0.9, **options)


@pytest.mark.parametrize(
    ("headers", "lifetime_s"),
    [
        ([control("max-age=60")], 60),
        ([control('Max-Age="0060"')], 60),
        ([control("max-age=60"), control("s-maxage=5")], 5),
        ([control('note="a, max-age=60", max-age=5')], 5),
        ([control("max-age=5, max-age=60")], 5),
        ([control("max-age=" + "9" * 5000)], 2**31),
        ([control("max-age=5"), date("expires", 60)], 5),
        ([control("max-age=-1"), date("expires", 60)], 0),
        ([control("max-age=²")], 0),
        ([control("max-age=60, no-cache")], 0),
        ([control("max-age=60, no-store, must-understand")], 60),
        ([date("date", -10), date("expires", 60)], 70),
        ([("expires", "0"), date("last-modified", -600)], 0),
        ([date("date", 0), date("last-modified", -600)], 60),
        ([date("last-modified", -(10**8))], MAX_HEURISTIC_S),
        ([], 0),
    ],
)
def test_the_lifetime_follows_the_headers(headers, lifetime_s):
    assert policy(ETAG, *headers).lifetime_s == lifetime_s


@pytest.mark.parametrize(
    ("status", "headers"),
    [
        (200, []),
        (200, [control("max-age=0")]),
        (200, [control("max-age=60, No-Store"), ETAG]),
        (200, [control("max-age=60, private")]),
        (200, [control("max-age=60"), ("vary", ""), ("vary", "accept, *")]),
        (200, [control("max-age=60"), ("age", "old")]),
        (200, [control("max-age=60"), ("age", "0"), ("age", "7200")]),
        (201, [date("last-modified", -600)]),
        (206, [control("max-age=60")]),
        (429, [control("max-age=60")]),
        (599, [control("max-age=60, must-understand")]),
    ],
)
def test_what_is_forbidden_or_useless_is_not_stored(status, headers):
    assert policy(*headers, status=status) is None


@pytest.mark.parametrize(
    ("headers", "age_s"),
    [([date("date", 0)], 0.5), ([date("date", -20)], 20), ([date("date", 99), ("age", "30")], 30.5)],
)
def test_the_initial_age_is_the_greater_of_date_and_age(headers, age_s):
    assert policy(control("max-age=60"), *headers, delay_s=0.5).initial_age_s == age_s


@pytest.mark.parametrize("said", ["no-store", "no-cache", "max-age=1, must-revalidate", "s-maxage=9999"])
def test_max_age_replaces_freshness_but_not_age_or_vary(said):
    kept = policy(control(said), ("age", "7"), ("vary", "Accept"), date("date", -9999), max_age_s=600)
    assert kept == ReplyPolicy(600, 7, stale_if_error_s=STALE_IF_ERROR_S, vary=("accept",))


def test_max_age_shares_no_private_reply():
    assert policy(control("private"), max_age_s=600) is None
    assert policy(("vary", "*"), max_age_s=600, per_client=True) is None
    assert policy(control("private"), max_age_s=600, per_client=True).lifetime_s == 600


@pytest.mark.parametrize("status", [400, 401, 404, 500, 503])
def test_max_age_keeps_no_error(status):
    assert policy(control("max-age=60"), status=status, max_age_s=600) is None


@pytest.mark.parametrize("status", [202, 302, 307])
def test_max_age_only_shortens_what_is_temporary(status):
    assert policy(status=status, max_age_s=600) is None
    assert policy(control("max-age=9999"), status=status, max_age_s=600).lifetime_s == 600


@pytest.mark.parametrize(
    ("said", "age_s", "asked", "reuse"),
    [
        ("", 59.9, "", Reuse.FRESH),
        ("", 60, "", Reuse.REVALIDATE),
        ("", 0, "no-cache", Reuse.REVALIDATE),
        ("", 0, "max-age=0", Reuse.REVALIDATE),
        ("", 30, "max-age=40", Reuse.FRESH),
        ("", 30, "min-fresh=40", Reuse.REVALIDATE),
        ("", 70, "max-stale=20", Reuse.STALE),
        ("", 90, "max-stale=20", Reuse.REVALIDATE),
        ("", 9999, "max-stale", Reuse.STALE),
        ("must-revalidate", 70, "max-stale", Reuse.REVALIDATE),
        ("stale-while-revalidate=20", 70, "", Reuse.STALE_WHILE_REVALIDATE),
        ("stale-while-revalidate=20", 70, "max-age=100", Reuse.REVALIDATE),
        ("stale-while-revalidate=20", 80, "", Reuse.REVALIDATE),
        ("stale-while-revalidate=20, proxy-revalidate", 70, "", Reuse.REVALIDATE),
    ],
)
def test_reuse_heeds_both_sides(said, age_s, asked, reuse):
    assert policy(control(f"max-age=60, {said}")).reuse(age_s, request_directives([control(asked)])) is reuse


@pytest.mark.parametrize(
    ("said", "until_s"),
    [
        ("max-age=60", 60 + STALE_IF_ERROR_S),
        ("max-age=60, stale-if-error=5", 65),
        ("s-maxage=60, stale-if-error=5", 65),
        ("s-maxage=60", 60),
        ("max-age=60, must-revalidate, stale-if-error=5", 60),
        ("max-age=60, no-cache", 0),
        ("max-age=0", 0),
    ],
)
def test_an_outage_is_bridged_as_far_as_the_api_allows(said, until_s):
    kept = policy(control(said), ETAG)
    assert kept.serves_on_error(until_s - 0.1) and not kept.serves_on_error(until_s)


def test_fields_meant_for_one_client_or_connection_are_not_stored():
    kept = [control('private="X-User, x-plan", no-cache=x-token'), ("link", "<a>"), ("link", "<b>")]
    names = ["set-cookie", "set-cookie2", "x-user", "x-plan", "x-token", "x-hop", "keep-alive", "age"]
    assert stored_headers([("connection", "close, X-Hop"), *kept, *((name, "1") for name in names)]) == kept
