"""`acoca probe` and `acoca check --live` on a real Mosquitto."""

import json

import pytest
import yaml
from click.testing import CliRunner

from acoca.cli.main import main
from tests.support.mosquitto import PASSWORD, USER, running_mosquitto

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with running_mosquitto(tmp_path_factory.mktemp("broker")) as running:
        lots = [(f"lots/{id}/state", json.dumps({"free": n})) for n, id in enumerate(("a", "${b}", "c"))]
        others = [("lots/a/online", "yes"), ("meters/m1/power", "1.5"), ("meters/m2/power", "2")]
        running.publish(
            *lots, *others, ("all", '{"rows": [{"id": "a", "n": 1}, {"id": "b", "n": 2}]}'), retain=True
        )
        yield running


def run(*arguments, **environment):
    return CliRunner().invoke(main, list(map(str, arguments)), env=environment)


def test_a_draft_from_a_protected_broker_has_no_secret_and_passes_its_check(broker, tmp_path):
    login = f"{USER}:{PASSWORD.replace('@', '%40')}"
    (access := tmp_path / "access.yaml").write_text(f"tls: {{ca: {broker.folder}/ca.pem}}")
    drafted = run("probe", broker.tls_url.replace("//", f"//{login}@"), "--listen", "2s", "--access", access)
    assert drafted.exit_code == 0, drafted.output
    assert "ssw0rd" not in drafted.output
    assert "maps 3 messages to 3 entities of type Lot" in drafted.stderr
    assert "could not be decoded: lots/a/online" in drafted.stderr
    assert yaml.safe_load(drafted.stdout)["providers"]["lots"]["ingest"]["topic"] == "lots/{id}/state"

    (file := tmp_path / "acoca.yaml").write_text(drafted.stdout)
    checked = run("check", "--live", file, LOTS_LOGIN=login)
    assert checked.exit_code == 0, checked.output
    assert "3 entities of type Lot in 3 messages" in checked.stdout
    assert "age of the readings: unknown" in checked.stdout
    refused = run("check", "--live", file, LOTS_LOGIN=f"{USER}:wrong-secret")
    assert (refused.exit_code, "wrong-secret" in refused.output) == (1, False)
    assert "FAILED: the broker refused the login" in refused.stdout


@pytest.mark.parametrize(("topic", "sample"), [("meters/+/power", "2/2  1.5"), ("all", "n   2/2  1")])
def test_drafts_of_bare_values_and_of_lists_map_their_messages(broker, topic, sample):
    drafted = run("probe", broker.url, "--topic", topic, "--listen", "1s")
    assert sample in drafted.stderr, drafted.output


def test_a_quiet_topic_is_no_fault_but_one_that_does_not_map_is(broker, tmp_path):
    def check(topic, listen):
        ingest = {"mqtt": broker.url, "topic": topic}
        provider = {"type": "Lot", "ingest": ingest, "attributes": {"spaces": {"lifetime": "1m"}}}
        (file := tmp_path / "acoca.json").write_text(json.dumps({"providers": {"lots": provider}}))
        return run("check", "--live", "--listen", listen, file)

    quiet, unmapped = check("quiet/{id}", "100ms"), check("lots/{id}/state", "30s")
    assert (quiet.exit_code, "no message came" in quiet.stdout) == (0, True)
    assert (unmapped.exit_code, "in 3 messages, 3 refused" in unmapped.stdout) == (1, True)
    assert "no message came" in run("probe", broker.url, "--topic", "quiet", "--listen", "100ms").stderr


def test_bad_options_are_refused_before_any_connection(broker):
    connections = broker.log.count("New connection")
    for arguments, cause in [
        ([f"{broker.url}/lots"], "A topic goes in --topic"),
        ([broker.url, "--topic", "a/#/b"], "--topic: a {name} or + must be a whole level"),
        ([broker.url, "--listen", "soon"], "--listen must be a duration"),
        ([broker.url, "--body", "x"], "--body has no effect"),
        ([broker.url, "--type", "a b"], "--type must be"),
        ([broker.url.replace("mqtt", "http"), "--topic", "a"], "--topic has no effect"),
    ]:
        result = run("probe", *arguments)
        assert (result.exit_code, cause in result.stderr) == (2, True), result.output
    assert broker.log.count("New connection") == connections
