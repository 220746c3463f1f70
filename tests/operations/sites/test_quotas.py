"""Who gives way at a site of 10 slots that has quotas."""

from acoca.domain.context import Source
from acoca.domain.site_map import SiteMap
from acoca.operations.sites.quotas import SiteQuotas
from acoca.operations.sites.usage import SiteUsage

CAPACITIES = {"north": 10, "south": 10}


def site(quotas, **loads):
    """Each service has one provider of its name, and that has one source."""
    usage = SiteUsage(CAPACITIES)
    for name, size in loads.items():
        usage.enter(Source(name, "old"), "north", size)
    divided = SiteQuotas(usage, lambda: SiteMap(CAPACITIES))
    divided.services, divided.quotas = {name: name for name in "abc"}, {"north": quotas}
    return divided


def eviction_groups(divided, name, size=1):
    groups = divided.eviction_groups("north", Source(name, "new"), size)
    return "".join(source.provider for group in groups for source in group)


def test_a_service_within_its_quota_takes_from_the_largest_borrower_first():
    divided = site({"a": 5, "b": 3, "c": 2}, a=1, b=4, c=5)
    assert divided.is_assured("north", Source("a", "new"), 4)
    assert not divided.is_assured("north", Source("a", "new"), 5)
    assert eviction_groups(divided, "a") == "cb"


def test_a_borrower_takes_from_itself_and_from_those_that_borrow_more():
    divided = site({"a": 5, "b": 3, "c": 2}, a=1, b=4, c=5)
    assert (eviction_groups(divided, "b"), eviction_groups(divided, "c")) == ("cb", "c")


def test_nothing_is_evicted_for_a_list_that_would_still_not_fit():
    divided = site({"a": 6, "b": 4}, a=6, b=4)
    assert [divided.can_make_room("north", Source("b", "new"), size) for size in (4, 5)] == [True, False]
    assert not divided.can_make_room("north", Source("c", "new"), 1)


def test_a_site_without_quotas_is_shared():
    divided = site({}, a=6, b=4)
    assert eviction_groups(divided, "c") == "ab" and divided.can_make_room("north", Source("c", "new"), 10)
    assert not divided.is_assured("north", Source("a", "old"), 1)


def test_totals_are_spread_as_proposed_and_never_overfill_a_site():
    divided, proposals = site({}), {"north": {"a": 2, "b": 8}, "south": {"a": 4}}
    divided.divide({"a": 6, "b": 8, "c": 1}, proposals)
    assert divided.quotas == proposals
    divided.divide({"a": 12, "b": 8}, proposals)
    assert divided.quotas == {"north": {"a": 3, "b": 7}, "south": {"a": 8}}
