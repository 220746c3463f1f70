import random
from urllib.parse import unquote

import pytest

from acoca.domain.errors import BadRequest
from acoca.gateway.ngsi_v2.escaping import escape_name, escape_value, unescape_name
from acoca.gateway.ngsi_v2.schema import NgsiType


@pytest.mark.parametrize(
    ("name", "escaped"),
    [
        ("urn:ngsi-ld:Park:1", "urn:ngsi-ld:Park:1"),
        ("Süd 1/2", "S%C3%BCd%201%2F2"),
        ("50%", "50%"),
        ("%20", "%2520"),
        ("%~a", "%25~a"),
        ("idPattern", "%69dPattern"),
        ("typePattern", "%74ypePattern"),
    ],
)
def test_only_what_must_change_does(name, escaped):
    assert escape_name(name) == escaped


def test_any_text_becomes_legal_and_comes_back():
    rng = random.Random(1)
    for _ in range(2_000):
        text = "".join(rng.choices("%%%2Ffa~_ <>\"'=;()&?/#\x00\n\x7féЖ", k=rng.choice([1, 2, 3, 6, 90])))
        name, value = escape_name(text), escape_value(text)
        assert len(name) <= 256 and all(32 < ord(c) < 127 and c not in "&?/#<>\"'=;()" for c in name)
        assert set(value).isdisjoint("<>\"'=;()\x00")
        assert unescape_name(name, {}) == unquote(value) == text


def test_a_name_too_long_for_any_form_is_known_by_its_digest():
    name = "Ж" * 96
    assert unescape_name(escape_name(name[1:]), {}) == name[1:]
    escaped = escape_name(name)
    assert len(escaped) == 66
    assert unescape_name(escaped, {name: NgsiType(name, {}, {})}) == name
    with pytest.raises(BadRequest, match="too long"):
        unescape_name(escaped, {})


@pytest.mark.parametrize("escaped", ["%FF", "%~a", "%~_w", "%~é"])
def test_a_damaged_escape_is_refused(escaped):
    with pytest.raises(BadRequest, match="UTF-8"):
        unescape_name(escaped, {})
