"""Freshness rules: a value's age and freshness, and when a new retrieval could help."""

LEARNT_LIFETIMES_S = (1.0, 2.0, 4.0, 8.0, 15.0, 30.0, 60.0, 120.0, 240.0, 480.0, 900.0, 1800.0, 3600.0)
"""The steps of `lifetime: auto`. They are coarse, since the agent plans anew for each."""
FIRST_LIFETIME_S = 4.0

UNKNOWN_TIME = 0.0
"""Stands for a time that the source should have given. It is too old for any SLA."""

# Clocks on different machines disagree a little. Beyond this, a clock was set back and ages mean nothing.
_CLOCK_SKEW_S = 2.0

_SHORTEST_PAUSE_S = 1.0
_PAUSE_SHARE = 0.25


def freshness_of(age_s: float, lifetime_s: float) -> float:
    return max(0.0, 1.0 - age_s / lifetime_s)


def is_from_the_future(received_at: float, now: float) -> bool:
    return received_at > now + _CLOCK_SKEW_S


def age_s(observed_at: float, sent_at: float, received_at: float, arrived_at: float) -> float:
    """A reading's age for a query that arrived at `arrived_at`.

    Time in transit is excused if the reading came in while the query waited, since nothing newer was to
    be had. The age that it already had when it was asked for is not.
    """
    judged_at = min(arrived_at, sent_at) if received_at >= arrived_at else arrived_at
    return max(0.0, judged_at - observed_at)


def worth_asking_at(
    observed_at: float, sent_at: float, *, limit_s: float, lifetime_s: float, sampling_s: float
) -> float:
    """From when a reading is too old for `limit_s` and its source may have a newer one.

    A source whose reading was already too old when asked is left alone for a share of the time that it
    is overdue, so the calls to a stuck source thin out to those that a healthy one would get.
    """
    if observed_at == sent_at:  # the source gives no time of its own, so any call gives a new reading
        return sent_at + limit_s
    due_at = observed_at + max(limit_s, sampling_s)
    if due_at > sent_at:
        return due_at
    shortest_s = min(_SHORTEST_PAUSE_S, lifetime_s * _PAUSE_SHARE)
    return sent_at + max(shortest_s, min((sent_at - due_at) * _PAUSE_SHARE, limit_s))
