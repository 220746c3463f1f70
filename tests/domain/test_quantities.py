import pytest

from acoca.domain.quantities import format_duration
from tests.support.durations import SPOKEN


@pytest.mark.parametrize(("seconds", "said"), [*SPOKEN, (-350, "-5 min 50 s"), (-1e-9, "0 s")])
def test_a_duration_reads_as_people_say_it(seconds, said):
    assert format_duration(seconds) == said
