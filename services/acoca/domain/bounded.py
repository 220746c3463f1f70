"""A map with a stated bound."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class BoundedMap(Generic[K, V]):
    """Keeps values up to a total weight, and forgets those stored longest ago.

    `get` is the dictionary's own and moves nothing, so a hot path pays nothing for the bound.
    """

    def __init__(self, max_weight: int) -> None:
        self.max_weight = max_weight
        self.weight = 0
        self._values: dict[K, V] = {}
        self._weights: OrderedDict[K, int] = OrderedDict()
        self.get = self._values.get

    def __len__(self) -> int:
        return len(self._values)

    def put(self, key: K, value: V, weight: int = 1) -> None:
        self.pop(key)
        if weight > self.max_weight:
            return
        self._values[key] = value
        self._weights[key] = weight
        self.weight += weight
        while self.weight > self.max_weight:
            self.pop(next(iter(self._weights)))

    def pop(self, key: K) -> V | None:
        self.weight -= self._weights.pop(key, 0)
        return self._values.pop(key, None)

    def remove_if(self, condition: Callable[[V], bool]) -> None:
        for key in [key for key, value in self._values.items() if condition(value)]:
            self.pop(key)

    def clear(self) -> None:
        self._values.clear()
        self._weights.clear()
        self.weight = 0
