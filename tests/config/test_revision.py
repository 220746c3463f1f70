from typing import ClassVar, get_args

import pytest
from pydantic import BaseModel

from acoca.config import Attribute, Paging, Provider

PLAIN = {
    "type": "Park",
    "url": "https://api.example/a",
    "entity": "a",
    "attributes": {"free": {"lifetime": 60}},
}
FREE = {"path": "n", "type": "integer", "unit": "m", "missing": [-1, "n/a"]}
AT = {"type": "point", "order": "lat-lon", "lifetime": "static"}
FULL = {
    "type": "Park",
    "url": "https://api.example/{city}?key=k1",
    "items": "rows",
    "id": "id",
    "sampling": "1m",
    "attributes": {"free": FREE, "at": AT},
    "static": {"owner": {"name": "Å"}},
    "observed_at": "t",
    "published_at": "p",
    "timezone": "Europe/Oslo",
    "method": "POST",
    "headers": {"Authorization": "Bearer t1"},
    "body": {"q": [1, None]},
    "paging": {"cursor": "c", "parameter": "after"},
}


def revision(written, model=Provider, **changes):
    return model.model_validate(written | changes).revision


def attributes(free=None, at=None):
    return {"attributes": {"free": FREE | (free or {}), "at": AT | (at or {})}}


def hashed_models(annotation):
    """The models within an annotation, and those within their hashed fields."""
    inner = get_args(annotation)
    if not inner and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
        ignored = annotation.revision_fields.ignored
        inner = [field.annotation for name, field in annotation.model_fields.items() if name not in ignored]
    for each in inner:
        yield from hashed_models(each)


def test_every_field_is_classified_exactly_once():
    models = set(hashed_models(Provider))
    assert models >= {Provider, Attribute, Paging}
    for model in models:
        classified = [name for names in model.revision_fields for name in names]
        assert sorted(classified) == sorted(model.model_fields), f"see {model.__name__}.revision_fields"


def test_released_revisions_keep_their_values_so_an_upgrade_keeps_the_cache():
    assert (revision(PLAIN), revision(FULL)) == ("15755ac155a6", "25f2fd0cb397")


def test_a_new_field_counts_only_if_it_is_hashed_and_set():
    class Later(Provider):
        encoding: str = "plain"
        note: str = ""
        revision_fields: ClassVar = Provider.revision_fields._replace(hashed_if_set=("encoding",))

    assert revision(FULL, Later) == revision(FULL, Later, encoding="plain", note="x") == revision(FULL)
    assert revision(FULL, Later, encoding="other") != revision(FULL)


@pytest.mark.parametrize(
    "change",
    [
        {"cost": 2},
        {"timeout": "1s"},
        {"rate_limit": "5/1s"},
        {"budget": "5/1d"},
        {"service": "other"},
        attributes({"lifetime": "1h"}),
    ],
)
def test_prices_limits_and_lifetimes_keep_the_revision(change):
    assert revision(FULL, **change) == revision(FULL)


@pytest.mark.parametrize(
    "change",
    [
        {"url": "https://api.example/{city}?key=k2"},
        {"headers": {"Authorization": "Bearer t2"}},
        {"body": {"q": [1, None], "password": "p"}},
        {"method": "GET"},
        {"paging": {"cursor": "c", "parameter": "from"}},
        *({key: "other"} for key in ("type", "items", "id", "observed_at", "published_at")),
        {"timezone": "UTC"},
        {"sampling": "2m"},
        {"static": {}},
        *(attributes(free) for free in ({"path": "m"}, {"type": "number"}, {"unit": "km"}, {"missing": []})),
        attributes(at={"order": "lon-lat"}),
    ],
)
def test_the_request_its_credentials_and_the_mapping_change_the_revision(change):
    assert revision(FULL, **change) != revision(FULL)
