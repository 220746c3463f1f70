from math import inf

from acoca.domain.context import Source
from acoca.domain.writes import MAX_WRITTEN_URLS, WriteTimes


def test_a_write_that_is_forgotten_still_counts():
    writes = WriteTimes()
    for at in range(MAX_WRITTEN_URLS + 2):
        writes.note("sky", (f"/{at}",), at)
    times = [writes.last_at(Source("sky", "", (url, "variant"))) for url in ("/0", "/1", "/7", "/never")]
    assert times == [1, 1, 7, 1]
    assert writes.last_at(Source("sea", "", ("/7", ""))) == -inf
