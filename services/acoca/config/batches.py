"""The rule for a `batch` parameter: which sources can share a call, and how many calls they take."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import quote

from acoca.domain.context import Source

BATCH_WAIT_S = 0.01
"""How long a call that is not full waits for more values."""
MAX_BATCH_URL_LENGTH = 2_000
"""Servers and proxies commonly refuse a URL much longer than this."""

_SEPARATOR_LENGTH = len("%2C")


@dataclass(frozen=True, slots=True)
class BatchRule:
    """Up to `size` values of `Source.bound[place]` go in one call.

    `url_room` is what the URL leaves for bound values, or None if the batch is not sent in the URL.
    """

    place: int
    size: int
    url_room: int | None

    def value(self, source: Source) -> str:
        return source.bound[self.place]

    def group(self, source: Source) -> Source:
        """The same for all sources that differ only in the batched value."""
        return self._with_value(source, "")

    def joined(self, sources: Sequence[Source]) -> Source:
        """What one call for these sources asks for. Sorted, so that the same values make the same URL."""
        return self._with_value(sources[0], ",".join(sorted(set(map(self.value, sources)))))

    def pack(
        self, sources: Iterable[Source], sizes: Mapping[Source, int] | None = None
    ) -> list[list[Source]]:
        """The calls that fetch these sources. A source in `sizes` goes in a call of at most that many.

        A value that is empty or has a comma would not be read back as itself, and goes alone.
        """
        calls: list[list[Source]] = []
        unfilled: dict[tuple[Source, int], tuple[list[Source], int]] = {}
        for source in dict.fromkeys(sources):
            value, group = self.value(source), self.group(source)
            size = 1 if not value or "," in value else (sizes or {}).get(source, self.size)
            length = 0 if self.url_room is None else _encoded_length(value) + _SEPARATOR_LENGTH
            call, room = unfilled.get((group, size), ([], 0))
            if not call or len(call) == size or length > room:
                calls.append(call := [])
                room = 0 if self.url_room is None else self.url_room - sum(map(_encoded_length, group.bound))
            call.append(source)
            unfilled[group, size] = call, room - length
        return calls

    def _with_value(self, source: Source, value: str) -> Source:
        bound = source.bound
        return Source(
            source.provider, source.revision, (*bound[: self.place], value, *bound[self.place + 1 :])
        )


def _encoded_length(value: str) -> int:
    return (
        len(value) if value.isascii() and value.isalnum() else len(quote(value, "", errors="surrogatepass"))
    )
