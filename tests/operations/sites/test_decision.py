from collections import Counter
from typing import get_args

import pytest

from acoca.config.sites import MethodName
from acoca.domain.context import Source
from acoca.domain.site_map import GROUPS, group_of
from acoca.interfaces.agent import Demand, Read
from acoca.operations.sites.decision import decide
from acoca.operations.sites.flows import MAX_SINGLED_OUT, DemandMeter, MeasuredProblem, measure
from acoca.placement.methods import METHODS
from acoca.records.model_store import ModelStore
from tests.support.placement_cnn import biased, line
from tests.support.sites import NAMES, sites_at

TOPOLOGY = sites_at({name: f"redis://127.0.0.1/{number}" for number, name in enumerate(NAMES)})
ROOMY = dict.fromkeys(NAMES, 100)


def flow(size, at, **reads_per_s):
    return MeasuredProblem(size, Counter({at: size} if at else {}), reads_per_s)


def placed(capacities=ROOMY, **flows):
    return {each.name: each.site for each in decide(TOPOLOGY, capacities, flows, 5).flows}


def test_the_cost_is_the_papers():
    decision = decide(TOPOLOGY, ROOMY, {"maps": flow(20, "hub", north=9, south=1)}, 5)
    assert decision.flows[0].site == "north"
    assert decision.cost == pytest.approx(1 / (1 - 0.2) + 0.1 * 2)
    assert decision.link_loads == (10, 10)


@pytest.mark.parametrize(("north", "site"), [(55, "south"), (60, "north")])
def test_a_flow_moves_only_for_a_clear_saving(north, site):
    assert placed(maps=flow(1, "south", north=north, south=100 - north)) == {"maps": site}


def test_a_flow_with_no_demand_from_a_known_node_stays():
    assert placed(a=flow(5, "hub"), b=flow(5, "south", **{"": 9})) == {"a": "hub", "b": "south"}


def test_a_plan_that_no_longer_fits_is_given_up():
    assert placed({"hub": 100, "south": 100}, maps=flow(5, "north", north=1)) == {"maps": "hub"}
    assert set(placed(a=flow(60, "north", north=1), b=flow(60, "north", north=1)).values()) == {
        "north",
        "hub",
    }


def test_what_does_not_fit_is_left_out_the_least_read_first():
    flows = {"huge": flow(500, None, hub=99), "idle": flow(60, "hub"), "busy": flow(60, None, hub=5)}
    assert placed({"hub": 100}, **flows) == {"huge": None, "idle": None, "busy": "hub"}
    assert placed(huge=flows["huge"]) == {"huge": None}


APART = {"maps": flow(20, "hub", north=9), "buses": flow(20, "hub", south=9)}


def decided(method, find_model=None, flows=APART, capacities=ROOMY):
    decision = decide(TOPOLOGY.model_copy(update={"method": method}), capacities, flows, 20, find_model)
    return [each.site for each in decision.flows], decision.method, decision.fallback


def test_the_configuration_offers_every_method():
    assert set(get_args(MethodName)) == set(METHODS)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "cnn"])
def test_each_method_places_the_flows(method):
    assert decided(method, lambda _: biased([2, 3, 1])) == (["north", "south"], method, None)


def test_the_networks_choice_is_followed_although_search_would_do_better():
    flows = {"maps": flow(20, "south", north=9)}
    assert decided("cnn", lambda _: biased([9, 1, 1]), flows) == (["hub"], "cnn", None)


def test_a_plan_that_overloads_a_link_keeps_its_sites_and_is_routed_afresh():
    flows = {"maps": flow(20, "south", north=200_000, south=1)}
    decision = decide(TOPOLOGY.model_copy(update={"method": "greedy"}), ROOMY, flows, 20)
    assert (decision.flows[0].site, decision.flows[0].from_origin) == ("north", ("south",))
    assert (decision.fallback, decision.link_loads) == (None, (0, 0))


def test_search_takes_over_from_a_plan_that_overfills_a_site_and_from_a_model_that_fails():
    flows = {"maps": flow(60, "hub", north=9), "buses": flow(60, "north", south=9)}
    *found, reason = decided("cnn", lambda _: biased([9, 1, 1]), flows)
    assert found == [["north", "south"], "search"] and "more at a site than it holds" in reason
    *found, reason = decided("cnn", lambda _: biased([1, 1, float("nan")]))
    assert found == [["north", "south"], "search"] and reason.startswith("cnn failed")


def test_search_takes_over_where_no_model_fits_and_the_reason_says_what_is_lacking(tmp_path):
    store = ModelStore(tmp_path)

    def reason(**changes):
        _, method, fallback = decided("cnn-hcls", store.require, **changes)
        assert (method == "search") == (fallback is not None)
        return fallback

    assert "for these sites and links; run acoca train-placement" in reason()
    path = store.keep(line((20, 9, 1), (20, 9, 0), links=(1e5, 1e5)), biased([1, 1, 1]))
    assert reason() is None
    assert "for these sites and links" in reason(capacities={"north": 100, "hub": 100})
    assert "for this demand" in reason(flows={"maps": flow(20, "hub", hub=9)})
    path.write_bytes(b"damaged")
    assert "cannot be used" in reason()


def test_recent_demand_counts_most_and_old_demand_is_forgotten():
    source, meter = Source("maps", "r"), DemandMeter(0)
    reads = (Read(source, (), 1, True),)
    meter.note(Demand(reads, "s", 60, 60, 0, 0, "north"))
    assert meter.end_period(10) == {source: {"north": 6}}
    meter.note(Demand(reads, "s", 60, 60, 0, 0, "south"))
    assert meter.end_period(20) == {source: {"north": 2, "south": 4}}
    assert [meter.end_period(at) for at in range(30, 200, 10)][-1] == {}


def test_the_busiest_sources_are_flows_by_themselves_and_the_rest_are_grouped():
    cars = [Source("cars", "r", (str(number),)) for number in range(1_000)]
    flows = measure(
        {"hub": dict.fromkeys(cars, 1)}, {}, {car: {"north": n + 1} for n, car in enumerate(cars)}
    )
    assert len(flows) == MAX_SINGLED_OUT + GROUPS
    assert (flows["cars[999]"].rate, "cars[0]" in flows, group_of(cars[0]) in flows) == (1_000, False, True)
    assert sum(each.size for each in flows.values()) == 1_000
