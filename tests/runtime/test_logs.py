import json
import logging

import pytest

from acoca.domain.request_id import on_behalf_of
from acoca.runtime.logs import MAX_ALIKE, WINDOW_S, Lines, Throttle

HOSTILE = 'a\nb\r\x1b[2J\u2028"\ud800'


def record(subject, at=0.0, level=logging.WARNING, error=None):
    made = logging.LogRecord("acoca.x", level, "x.py", 1, "%s is down", (subject,), error)
    made.created = at
    return made


@pytest.mark.parametrize("as_json", [True, False])
def test_no_text_can_forge_a_line(as_json):
    with on_behalf_of("r-1"):
        written = Lines("query", as_json=as_json).format(
            record(HOSTILE, error=(ValueError, ValueError(HOSTILE), None))
        )
    first, *rest = written.splitlines()
    assert all(line.isprintable() for line in (first, *rest))
    if as_json:
        line = json.loads(first)
        assert (line["message"], line["request_id"], rest) == (f"{HOSTILE} is down", "r-1", [])
        assert (line["time"], line["level"], line["service"]) == (
            "1970-01-01T00:00:00.000Z",
            "warning",
            "query",
        )
    else:
        assert first.endswith(" is down request_id=r-1")
        assert rest and all(line.startswith("    ") for line in rest)


def test_a_flood_is_cut_short_and_counted():
    passes = Throttle().filter
    assert sum(passes(record("parks")) for _ in range(1_000)) == MAX_ALIKE
    assert passes(record("weather")) and passes(record("parks", level=logging.DEBUG))
    assert passes(later := record("parks", at=WINDOW_S))
    assert later.suppressed == 1_000 - MAX_ALIKE
