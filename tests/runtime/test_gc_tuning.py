from acoca.runtime.gc_tuning import Growth


def calls(blocks):
    growth = Growth(1000)
    return [growth.calls_for_collection(count) for count in blocks]


def test_passing_peaks_call_for_no_collection():
    assert not any(calls([1000, 3000, 3000, 1050] * 20))


def test_lasting_growth_does():
    assert calls([1200] * 10) == [False] * 9 + [True]


def test_growth_is_measured_from_the_lower_level_after_memory_was_freed():
    assert calls([500] * 10 + [600] * 10)[-1]
