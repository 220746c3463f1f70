"""The rules of advice, by kind. Each is a pure function from a provider's traffic to proposals."""

from collections.abc import Callable, Iterator

from acoca.advice.proposal import Proposal
from acoca.advice.rules import deadline, max_age, old_readings, pace, price, rounding
from acoca.advice.traffic import Traffic
from acoca.config import Config

RULES: dict[str, Callable[[Traffic, Config], Iterator[Proposal]]] = {
    "deadline": deadline.propose,
    "old_readings": old_readings.propose,
    "max_age": max_age.propose,
    "round": rounding.propose,
    "pace": pace.propose,
    "price": price.propose,
}
