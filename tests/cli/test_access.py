"""`acoca check` and `acoca simulate` on providers with logins and certificates."""

import json
import time

import pytest
import trustme
from click.testing import CliRunner

from acoca.cli.main import main
from tests.support.feeds import feeds_in_thread
from tests.support.oauth2 import FIRST_REFRESH_TOKEN, OAuth2Server
from tests.support.resolver import one


@pytest.fixture
def feeds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with feeds_in_thread() as running:
        yield running


def acoca(*arguments, **environment):
    return CliRunner().invoke(main, list(map(str, arguments)), env=environment, catch_exceptions=False)


def config(tmp_path, **providers):
    (file := tmp_path / "acoca.json").write_text(json.dumps({"providers": providers}, indent=1))
    return file


@pytest.mark.parametrize("grant", [{}, {"refresh_token": FIRST_REFRESH_TOKEN}])
def test_the_live_check_logs_in_once_and_shows_no_token(feeds, tmp_path, grant):
    server = OAuth2Server(feeds, time.time)
    feeds.routes["a"] = lambda call: server.guard({"free": call.headers["Authorization"]})(call)
    provider = one(url=f"{feeds.url}/a", cost=1, auth={"oauth2": server.settings | grant})
    checked = acoca("check", "--live", "--spend-refresh-token", config(tmp_path, a=provider, b=provider))
    assert checked.exit_code == 0 and "2 requests, cost 2" in checked.stdout
    (token,) = server.issued
    assert token not in checked.output
    assert ("replaced refresh_token" in checked.stdout) == bool(grant)


def test_no_command_spends_a_refresh_token_unasked(feeds, tmp_path):
    server = OAuth2Server(feeds, time.time)
    feeds.routes["a"] = server.guard({"free": 1})
    auth = {"oauth2": server.settings | {"refresh_token": FIRST_REFRESH_TOKEN}}
    checked = acoca("check", "--live", config(tmp_path, a=one(url=f"{feeds.url}/a", auth=auth)))
    assert "skipped" in checked.stdout and "--spend-refresh-token" in checked.stdout
    (access := tmp_path / "access.json").write_text(json.dumps({"auth": auth}))
    probe = "probe", f"{feeds.url}/a", "--access", access
    refused = acoca(*probe)
    assert refused.exit_code == 2 and "--spend-refresh-token" in refused.stderr and feeds.total_calls == 0
    assert "replaced refresh_token" in acoca(*probe, "--spend-refresh-token").stderr


def test_the_check_names_each_unusable_file(feeds, tmp_path):
    authority = trustme.CA()
    authority.issue_cert("a.example").cert_chain_pems[0].write_to_path("a.pem")
    authority.issue_cert("b.example").private_key_pem.write_to_path("b.key")
    tls = {"a": {"ca": "none.pem"}, "b": {"cert": "a.pem", "key": "b.key"}, "c": {"ca": "."}}
    checked = acoca("check", config(tmp_path, **{name: one(url=feeds.url, tls=tls[name]) for name in tls}))
    assert checked.exit_code == 2
    assert f"a.tls.ca: cannot be read: No such file or directory ({tmp_path}/none.pem)." in checked.stderr
    assert f"b.tls.key: does not belong to the certificate ({tmp_path}/b.key)." in checked.stderr
    assert "c.tls.ca: is not a file" in checked.stderr


def test_the_simulator_needs_no_login_file_or_proxy(feeds, tmp_path):
    client = {"token_url": f"{feeds.url}/token", "client_id": "me", "client_secret": "${UNSET_SECRET}"}
    provider = one(url=feeds.url, auth={"oauth2": client}, tls={"cert": "none.pem"}, proxy="${UNSET_PROXY}")
    flags = "--duration 5s --agent cache-all --seeds 1 --jobs 1 --latency 10ms --json"
    simulated = acoca("simulate", "--config", config(tmp_path, a=provider), *flags.split())
    cached = json.loads(simulated.stdout)["results"][0]
    assert cached["valid"] == cached["queries"] and feeds.total_calls == 0


def test_the_probe_logs_in_and_its_draft_does_too(feeds, tmp_path):
    server = OAuth2Server(feeds, time.time)
    feeds.routes["lots"] = lambda call: server.guard(
        {"lots": [{"id": name, "free": 1, "note": call.headers["Authorization"]} for name in "ab"]}
    )(call)
    client = server.settings | {"client_secret": "${SECRET}"}
    (access := tmp_path / "access.json").write_text(json.dumps({"auth": {"oauth2": client}}))
    secret = server.settings["client_secret"]
    drafted = acoca("probe", f"{feeds.url}/lots", "--access", access, SECRET=secret)
    assert (drafted.exit_code, len(server.issued)) == (0, 1)
    assert secret not in drafted.output and server.issued[0] not in drafted.output
    (draft := tmp_path / "acoca.yaml").write_bytes(drafted.stdout_bytes)
    checked = acoca("check", "--live", draft, SECRET=secret)
    assert checked.exit_code == 0 and "2 entities" in checked.stdout
    clash = acoca("probe", feeds.url, "--access", access, "-H", "Authorization: x", SECRET=secret)
    assert clash.exit_code == 2 and "is set by auth" in clash.stderr
