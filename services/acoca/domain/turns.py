"""Turns: long computations that share an event loop run in slices, and pause in `give_way`.

A computation runs in a greenlet, so that it can pause however deep it is in ordinary calls. Unlike a thread
it pauses nowhere else: what it shares needs no lock, but may have changed when `give_way` returns.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from heapq import merge
from itertools import chain
from typing import Any, TypeVar

from greenlet import getcurrent, greenlet

from acoca.domain.clock import Clock

TURN_S = 0.001
ITEMS_A_SLICE = 1_000
_ITEMS_A_RUN = 4_000

_Item = TypeVar("_Item")

PAUSED: Any = object()
"""What a turn gives in place of a result, if the computation is not finished."""


class Computation(greenlet):
    """A greenlet that runs functions in turns, one function after another. One that raises ends it."""

    __slots__ = ("began_at", "clock")

    def __init__(self, clock: Clock) -> None:
        super().__init__(_serve)
        self.clock = clock
        self.began_at = 0.0

    def take_turn(self, work: Callable[[], Any] | None = None) -> Any:
        """Starts `work`, or goes on with the paused one. Gives its result, or `PAUSED`."""
        self.began_at = self.clock()
        return self.switch([work])


def _serve(handed: list[Callable[[], Any]]) -> None:
    # Handed over in a list, so that an idle greenlet keeps neither the function nor its result alive.
    caller: Any = getcurrent().parent
    while True:
        handed = caller.switch(handed.pop()())


def give_way() -> None:
    """Pauses the running computation if its turn is over. Outside of one, it does nothing."""
    running: Any = getcurrent()
    if type(running) is Computation and not 0 <= running.clock() - running.began_at < TURN_S:
        caller: Any = running.parent
        caller.switch(PAUSED)


def slices(items: Sequence[_Item]) -> Iterator[Sequence[_Item]]:
    """For work too light to give way at each item: gives way before each slice."""
    for start in range(0, len(items), ITEMS_A_SLICE):
        give_way()
        yield items[start : start + ITEMS_A_SLICE]


def paced(items: Iterable[_Item]) -> Iterator[_Item]:
    """The items, giving way before each slice of them."""
    for count, item in enumerate(items):
        if not count % ITEMS_A_SLICE:
            give_way()
        yield item


def release(items: list[Any]) -> None:
    """Empties a list in slices. Freeing 100,000 objects at once takes tens of turns."""
    while len(items) > ITEMS_A_SLICE:
        give_way()
        del items[-ITEMS_A_SLICE:]
    items.clear()


def sorted_by(items: Sequence[_Item], keys: Sequence[Any], *, descending: bool) -> list[_Item]:
    """A stable sort, with the key None last in either direction. It sorts runs, and merges them in turns."""
    key, runs, unplaced = keys.__getitem__, [], []
    for start in range(0, len(items), _ITEMS_A_RUN):
        give_way()
        part = range(start, min(start + _ITEMS_A_RUN, len(items)))
        runs.append(sorted([at for at in part if keys[at] is not None], key=key, reverse=descending))
        unplaced += [at for at in part if keys[at] is None]
    placed = runs[0] if len(runs) == 1 else paced(merge(*runs, key=key, reverse=descending))
    ordered = [items[at] for at in chain(placed, unplaced)]
    if len(runs) > 1:
        for run in runs:
            release(run)
    return ordered
