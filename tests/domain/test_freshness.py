import pytest

from acoca.domain.freshness import age_s, worth_asking_at


@pytest.mark.parametrize(
    ("observed_at", "arrived_at", "expected"),
    [(100, 99, 0), (100, 103, 0), (100, 106, 6), (90, 103, 10), (90, 106, 16), (102, 101, 0)],
)
def test_age_of_a_reading_asked_for_at_100_and_received_at_105(observed_at, arrived_at, expected):
    assert age_s(observed_at, 100, 105, arrived_at) == expected


@pytest.mark.parametrize(
    ("observed_at", "sampling_s", "expected"),
    [
        (1000, 60, 1010),  # no time of its own: sampling says nothing about when it moves
        (996, 0, 1006),
        (996, 60, 1056),
        (989, 0, 1001),  # just overdue: the shortest pause
        (970, 0, 1005),
        (0, 0, 1010),  # long dead: no more calls than a healthy source gets
    ],
)
def test_when_to_ask_again_after_asking_at_1000(observed_at, sampling_s, expected):
    assert worth_asking_at(observed_at, 1000, limit_s=10, lifetime_s=100, sampling_s=sampling_s) == expected
