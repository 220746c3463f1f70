"""What a write ends."""

import pytest

from acoca.http_cache import invalidated

URL = "https://api.example/v2/items"


@pytest.mark.parametrize(
    ("method", "status", "urls"),
    [("PUT", 200, [URL]), ("PURGE", 504, [URL]), ("POST", None, [URL]), ("POST", 403, []), ("HEAD", 200, [])],
)
def test_a_write_that_may_have_taken_effect_ends_its_url(method, status, urls):
    assert invalidated(method, URL, status, []) == urls


def test_only_locations_on_the_same_origin_are_ended():
    locations = ["items/7#top", "https://other.example/v2/items", "//api.example:1/v2", "http://[", "items"]
    headers = [("content-location", "/v2/all"), *(("location", each) for each in locations)]
    assert invalidated("POST", URL, 201, headers) == [URL, "https://api.example/v2/all", f"{URL}/7"]
