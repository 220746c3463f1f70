import json

import pytest

from acoca.domain.graphql import MAX_REQUEST_BYTES, may_write, reports_errors


@pytest.mark.parametrize(
    ("sent", "is_write"),
    [
        ({"query": "{ mutation { id } }"}, False),
        ({"query": 'query Q($mutation: ID = "mutation") { a(b: """}\nmutation""") } # mutation'}, False),
        ({"query": {"match": "mutation"}}, False),
        ({"text": "a search"}, False),
        ({"query": " # why\n mutation M { a }"}, True),
        ({"query": 'fragment F on T { a(b: "{") } mutation{...F}'}, True),
        ({"query": "subscription { a }"}, True),
        ([{"query": "{ a }"}, {"query": "mutation { a }"}], True),
        ({"extensions": {"persistedQuery": {"sha256Hash": "ab"}}}, True),
        ({"query": "{ a }" + " " * MAX_REQUEST_BYTES}, True),
    ],
)
def test_a_mutation_is_found_wherever_an_operation_may_begin(sent, is_write):
    assert may_write("", "application/json", json.dumps(sent).encode()) is is_write


def test_a_mutation_is_found_outside_json_too():
    assert may_write("", "application/graphql", b"mutation { a }")
    assert may_write("", "application/x-www-form-urlencoded", b"query=%6Dutation+%7Ba%7D")
    assert may_write("query=mutation%7Ba%7D", "", b"")
    assert not may_write("query=%7Ba%7D", "application/graphql", b"{ a }")


def test_only_errors_at_the_top_count():
    assert reports_errors(b'{"data": {"a": null}, "errors": [{}]}')
    assert reports_errors(b'[{"data": 1}, {"errors": [{}]}]')
    assert not reports_errors(b'{"data": {"errors": [1]}, "errors": []}')
