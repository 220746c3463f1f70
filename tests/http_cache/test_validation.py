"""Revalidating a stored reply."""

from acoca.http_cache import freshened, validators


def test_each_validator_makes_a_condition():
    stored = [("etag", '"a"'), ("last-modified", "then"), ("date", "now")]
    assert validators(stored) == [("if-none-match", '"a"'), ("if-modified-since", "then")]


def test_a_304_updates_all_but_what_describes_the_bytes():
    stored = [("link", "a"), ("link", "b"), ("content-length", "5"), ("x-kept", "1"), ("date", "old")]
    update = [("link", "c"), ("content-length", "0"), ("content-encoding", "br"), ("connection", "close")]
    assert freshened(stored, update) == [("content-length", "5"), ("x-kept", "1"), ("link", "c")]
