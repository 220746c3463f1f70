"""The times of writes through a proxy. Whatever was requested for a URL before its last write is void."""

from __future__ import annotations

from collections import OrderedDict
from math import inf

from acoca.domain.context import Source

MAX_WRITTEN_URLS = 20_000


class WriteTimes:
    """When each URL was last written. Past the bound, the oldest write is widened to its whole proxy."""

    def __init__(self) -> None:
        self._by_url: OrderedDict[tuple[str, str], float] = OrderedDict()
        self._by_proxy: dict[str, float] = {}

    def note(self, proxy: str, urls: tuple[str, ...], at: float) -> None:
        self._by_proxy.setdefault(proxy, -inf)
        for url in urls:
            self._by_url[proxy, url] = max(at, self._by_url.pop((proxy, url), at))
        while len(self._by_url) > MAX_WRITTEN_URLS:
            (widened, _), then = self._by_url.popitem(last=False)
            self._by_proxy[widened] = max(self._by_proxy[widened], then)

    def last_at(self, source: Source) -> float:
        if (widened_at := self._by_proxy.get(source.provider)) is None or not source.bound:
            return -inf
        return max(widened_at, self._by_url.get((source.provider, source.bound[0]), -inf))
