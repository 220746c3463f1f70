import time
from math import inf

from acoca.config import Config, LiveConfig
from acoca.domain.context import Source
from acoca.domain.purges import MAX_PURGED_SOURCES, ProviderPurges, last_purge_at


def test_past_the_bound_the_oldest_purge_covers_the_whole_provider():
    own = ProviderPurges()
    for number in range(1, MAX_PURGED_SOURCES + 3):
        own = own.adding((str(number),), number)
    assert len(own.sources) == MAX_PURGED_SOURCES
    times = [last_purge_at({"p": own}, Source("p", "", (value,))) for value in ("1", "2", "3", "never")]
    assert times == [2, 2, 3, 2]
    assert last_purge_at({"p": own}, Source("other", "")) == -inf


def test_a_purge_from_the_future_does_not_stop_caching():
    config = LiveConfig(Config(providers={}))
    config.purges = {"p": ProviderPurges(time.time() + 3_600)}
    assert config.purged_at(Source("p", "")) == -inf
