"""Conditional and range requests, answered from a whole reply."""

import pytest

from acoca.http_cache import tailored, unconditional

MONDAY, TUESDAY, WEDNESDAY = (f"{day} Jan 2024 00:00:00 GMT" for day in ("Mon, 01", "Tue, 02", "Wed, 03"))
HEADERS = [("etag", '"a,b"'), ("last-modified", TUESDAY), ("content-length", "10"), ("x-kept", "1")]
BODY = b"0123456789"


@pytest.mark.parametrize(
    ("asked", "status"),
    [
        ({}, 200),
        ({"if-none-match": '"x", W/"a,b"'}, 304),
        ({"if-none-match": "*"}, 304),
        ({"if-none-match": '"a"', "if-modified-since": WEDNESDAY}, 200),
        ({"if-modified-since": TUESDAY}, 304),
        ({"if-modified-since": MONDAY}, 200),
        ({"if-modified-since": "soon"}, 200),
        ({"range": "bytes=0-1", "if-range": '"a,b"'}, 206),
        ({"range": "bytes=0-1", "if-range": TUESDAY}, 206),
        ({"range": "bytes=0-1", "if-range": 'W/"a,b"'}, 200),
        ({"range": "bytes=0-1", "if-range": MONDAY}, 200),
        *(({"range": past}, 416) for past in ("bytes=10-", "bytes=10-12", "bytes=-0")),
        *(({"range": odd}, 200) for odd in ("bytes=3-1", "bytes=-", "bytes=0-1,3-4", "items=0-1")),
    ],
)
def test_the_status_follows_the_conditions(asked, status):
    assert tailored(list(asked.items()), 200, HEADERS, BODY)[0] == status


def test_a_304_has_the_validators_and_no_body():
    _, headers, body = tailored([("if-none-match", "*")], 200, HEADERS, BODY)
    assert (dict(headers), body) == ({"etag": '"a,b"', "last-modified": TUESDAY, "x-kept": "1"}, b"")


@pytest.mark.parametrize(
    ("asked", "span", "part"),
    [("2-4", "2-4", b"234"), ("8-", "8-9", b"89"), ("8-99", "8-9", b"89"), ("-99", "0-9", BODY)],
)
def test_a_range_gets_its_bytes(asked, span, part):
    _, headers, body = tailored([("range", f"bytes={asked}")], 200, HEADERS, BODY)
    assert body == part
    assert headers[-2:] == [("content-range", f"bytes {span}/10"), ("content-length", str(len(part)))]


def test_an_error_is_never_unmodified():
    assert tailored([("if-none-match", "*")], 404, HEADERS, BODY) == (404, HEADERS, BODY)


def test_the_api_is_asked_for_the_whole_reply():
    assert unconditional([("range", "bytes=0-1"), ("if-none-match", "*"), ("a", "1")]) == [("a", "1")]
