"""The bill as the client reckons it, to hold against the ledger."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from acoca.config import Sla

Totals = Mapping[str, Decimal]

_MICROS = 10**6


@dataclass
class Tally:
    """`unanswered` counts queries with no readable reply, which may or may not have been billed."""

    queries: int = 0
    valid: int = 0
    earnings_micros: int = 0
    penalties_micros: int = 0
    unanswered: int = 0

    def bill(self, sla: Sla, *, valid: bool) -> None:
        self.queries += 1
        if valid:
            self.valid += 1
            self.earnings_micros += sla.price_micros
        else:
            self.penalties_micros += sla.penalty_micros

    def disagreements(self, ledger: Totals) -> list[str]:
        if self.unanswered:
            most = self.queries + self.unanswered
            if self.queries <= ledger["queries"] <= most:
                return []
            return [f"queries: the ledger has {ledger['queries']}, the client {self.queries} to {most}"]
        own = {
            "queries": Decimal(self.queries),
            "valid": Decimal(self.valid),
            "earnings": Decimal(self.earnings_micros) / _MICROS,
            "penalties": Decimal(self.penalties_micros) / _MICROS,
        }
        return [
            f"{name}: the ledger has {ledger[name]}, the client {amount}"
            for name, amount in own.items()
            if ledger[name] != amount
        ]


def growth(before: Totals, after: Totals) -> Totals:
    return {name: after[name] - before[name] for name in before}
