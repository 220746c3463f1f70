from acoca.agent.planner.demand import DemandModel
from acoca.domain.context import Source
from acoca.interfaces.agent import Demand, Read


def test_large_queries_that_never_repeat_are_not_all_remembered():
    model = DemandModel(500, 0.0, 0.1, lambda _: 0.1)
    model.expect(["any"], [])
    for serial in range(200):
        reads = tuple(Read(Source("cars", "r", (str(n),)), (), 10.0, True) for n in (*range(-99, 0), serial))
        list(model.add([Demand(reads, "any", 1, 1, serial, serial)]))
    groups = {group for state in model.sources.values() for group in state.groups.counts}
    assert 0 < sum(len(group.sources) for group in groups) <= 4 * 500
