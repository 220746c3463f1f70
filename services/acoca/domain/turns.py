"""Turns: long computations that share an event loop run in slices, and pause in `give_way`.

A computation runs in a greenlet, so that it can pause however deep it is in ordinary calls. Unlike a thread
it pauses nowhere else: what it shares needs no lock, but may have changed when `give_way` returns.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any, TypeVar

from greenlet import getcurrent, greenlet

from acoca.domain.clock import Clock

TURN_S = 0.001
ITEMS_A_SLICE = 1_000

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


def sorted_by(items: Sequence[_Item], keys: Sequence[Any], *, descending: bool) -> list[_Item]:
    """A stable sort, with the key None last in either direction. It gives way between its merges."""

    def ordered(positions: Sequence[int]) -> list[int]:
        give_way()
        placed = [position for position in positions if keys[position] is not None]
        placed.sort(key=keys.__getitem__, reverse=descending)  # two sorted runs take one merge
        return placed

    runs = [ordered(part) for part in slices(range(len(items)))]
    while len(runs) > 1:
        runs = [ordered(list(chain(*runs[start : start + 2]))) for start in range(0, len(runs), 2)]
    unplaced = [position for position, key in enumerate(keys) if key is None]
    return [items[position] for part in slices([*chain(*runs), *unplaced]) for position in part]
