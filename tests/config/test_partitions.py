import pytest

from acoca.config import Config, Provider
from acoca.config.loader.document import parse_document
from acoca.domain.errors import ConfigError

CARS = {"type": "Car", "url": "http://127.0.0.1/{vin}"}


def test_a_service_defaults_to_the_type_and_is_no_part_of_the_revision():
    plain, grouped = Provider.model_validate(CARS), Provider.model_validate(CARS | {"service": "fleet"})
    assert (plain.service_name, grouped.service_name) == ("Car", "fleet")
    assert plain.revision == grouped.revision


@pytest.mark.parametrize(
    ("cache", "expected"),
    [
        ("allocator: curve", "cache.allocator: must be 'shared', 'static'"),
        ("allocator: static, scaling: {unit: 5}", "cache.allocator: divides a cache of fixed size"),
        ("allocator: static, agent: database", "cache.allocator: needs eviction"),
        ("services: {Car: {target: 80}}", "cache.services.Car.target: "),
        ("services: {Car: {share: 0.5}}", "cache.services.Car.share: applies to allocator: static only"),
        ("allocator: static, services: {a: {share: 0.7}, b: {share: 0.6}}", "the shares add up to 1.3"),
        ("allocator: curves, allocation: {step: 5}", "cache.allocation.step: applies to allocator: sarsa"),
        ("allocator: sarsa, capacity: 4, allocation: {step: 5}", "is more than the capacity of 4"),
        ("allocation: {basis: new-data}", "cache.allocation.basis: applies to allocator: proportional"),
    ],
)
def test_a_setting_that_cannot_work_is_named(cache, expected):
    with pytest.raises(ConfigError) as raised:
        parse_document(
            f"providers: {{cars: {CARS}}}\ncache: {{{cache}}}", Config, name="file", environment={}
        )
    assert expected in str(raised.value)
