"""A consumer's `budget` has run out, or will at the present rate."""

from collections.abc import Iterator

from acoca.advice.problems.state import Alert, PlatformState
from acoca.advice.rules.pace import SHORTEST_QUOTA_S
from acoca.domain.money import to_decimal
from acoca.domain.quantities import format_duration


def find(state: PlatformState) -> Iterator[Alert]:
    config = state.config
    cheapest_micros = min(
        (each.cost_micros for each in config.upstreams.values() if each.cost_micros), default=1
    )
    for name, spent_micros in state.budgets_spent_micros.items():
        budget = config.consumers[name].budget if name in config.consumers else None
        if budget is None or budget.period_s < SHORTEST_QUOTA_S or not spent_micros:
            continue
        left_micros, spending = budget.amount - spent_micros, state.consumer_spending.get(name)
        amount = f"{to_decimal(budget.amount)} {config.currency or ''}".strip()
        period = format_duration(budget.period_s)
        detail = f"It has caused {to_decimal(spent_micros)} of its {amount} for {period}."
        if left_micros < cheapest_micros:
            title = f"The budget of the consumer '{name}' has run out"
            yield Alert("budget", "critical", name, title, f"{detail} What needs a paid call gets a 429.")
        elif spending and spending.micros_per_s > budget.per_s:
            at = state.now + left_micros / spending.micros_per_s
            title = f"The budget of the consumer '{name}' will run out"
            yield Alert("budget", "warning", name, title, detail, None, at)
