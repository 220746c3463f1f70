"""Which requests share a reply."""

from acoca.http_cache import vary_key, vary_names

NAMES = vary_names([("vary", "X-User, Accept-Language"), ("vary", "x-user")])


def test_names_are_merged():
    assert NAMES == ("accept-language", "x-user")


def test_spellings_of_one_value_share_a_key():
    lines = [("accept-language", "DE"), ("other", "1"), ("accept-language", "en; q=0.5")]
    assert vary_key(NAMES, lines) == vary_key(NAMES, [("accept-language", "de,en;q=0.5")])


def test_other_values_do_not():
    requests = [[], [("x-user", "")], [("x-user", "ann")], [("x-user", "Ann")], [("accept-language", "ann")]]
    assert len({vary_key(NAMES, request) for request in requests}) == len(requests)
