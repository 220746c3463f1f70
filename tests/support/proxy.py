"""A client of a running platform's proxies. It sends paths and headers exactly as they are given."""

import http.client
import json
from contextlib import closing, contextmanager
from dataclasses import dataclass

from tests.support.platform import wait_until

OPERATOR_KEY = "operator/s3cret-key"


@dataclass
class Received:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def is_hit(self):
        return "; hit" in self.headers["Cache-Status"]


class ProxyClient:
    """Its paths begin with the name of a proxy. `key` is the consumer's."""

    def __init__(self, platform, key="ann"):
        self._platform = platform
        self._key = key

    @contextmanager
    def open(self, path, headers=None, method="GET", body=None):
        """The response, with its body unread."""
        key = {"Acoca-Key": self._key} if self._key else {}
        sent = json.dumps(body).encode() if isinstance(body, dict | list) else body
        with closing(http.client.HTTPConnection("127.0.0.1", self._platform.port, timeout=30)) as connection:
            connection.request(method, f"/proxy{path}", sent, key | (headers or {}))
            with connection.getresponse() as response:
                yield response

    def __call__(self, path, headers=None, method="GET", body=None):
        with self.open(path, headers, method, body) as response:
            return Received(response.status, response.headers, response.read())

    def until_stale(self, path, **options):
        """The first reply that is not a hit."""
        return wait_until(lambda: not (got := self(path, **options)).is_hit and got, "the reply to expire")


def cached(platform, proxy):
    return platform.request("GET", f"/v1/cache?provider={proxy}&limit=1000", "admin").json()["items"]


def wait_until_cached(platform, proxy, url, variants=1):
    def held():
        return sum(item["bound"]["request"] == url for item in cached(platform, proxy)) >= variants

    wait_until(held, f"{url} to be cached")
