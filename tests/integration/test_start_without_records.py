import socket

import pytest

from tests.support.platform import Platform


@pytest.mark.slow
def test_a_split_platform_starts_while_mongodb_is_away_and_says_that_it_is_not_ready(tmp_path):
    with socket.socket() as reserved:  # bound and never listening, so connections are refused
        reserved.bind(("127.0.0.1", 0))
        records = {"url": f"mongodb://127.0.0.1:{reserved.getsockname()[1]}/acoca"}
        with Platform({"providers": {}, "records": records}, tmp_path, "split") as platform:
            assert platform.request("GET", "/healthz").status_code == 200
            assert platform.request("GET", "/readyz").status_code == 503
