import pytest
from click.testing import CliRunner

from acoca.cli.main import main
from acoca.domain.errors import ConfigError
from acoca.runtime.config_file import MAX_FILE_BYTES, load_config

VALID = """\
cache:
  url: redis://:${PASSWORD:-hunter2}@localhost
consumers:
providers:
  zoo: {type: Park, entity: Zürich, static: {free: 1}}
"""
FAULTY = """\
cache:
  capcity: 5
admin_key: ${ACOCA_TEST_UNSET}
consumers:
  app: {key: k, slas: [gold]}
providers:
  zoo: {type: Park, entity: a, entity: b, static: {free: 1}}
"""


@pytest.fixture
def file(tmp_path):
    return tmp_path / "acoca.yaml"


def check(path):
    return CliRunner().invoke(main, ["check", str(path)])


def test_a_file_saved_on_windows_is_summarised(file):
    file.write_text(VALID, encoding="utf-16", newline="\r\n")
    result = check(file)
    assert result.exit_code == 0
    assert "is valid" in result.stdout and "zoo" in result.stdout and "hunter2" not in result.stdout
    assert load_config(file).providers["zoo"].entity == "Zürich"


def test_check_lists_every_fault_and_loading_gives_the_first(file):
    file.write_text(FAULTY)
    result = check(file)
    *faults, total = result.stderr.splitlines()
    assert (result.exit_code, total) == (2, f"acoca: {file} has 4 faults.")
    assert [fault.removeprefix(f"{file}:").split(": ")[:2] for fault in faults] == [
        ["2", "cache.capcity"],
        ["3", "admin_key"],
        ["5", "consumers.app.slas[0]"],
        ["7", "providers.zoo.entity"],
    ]
    with pytest.raises(ConfigError) as raised:
        load_config(file)
    assert (raised.value.detail, raised.value.line) == (faults[0], 2)


@pytest.mark.parametrize(
    ("prepare", "expected"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.mkdir(), "Is a directory"),
        (lambda path: path.write_bytes(b"#" * (MAX_FILE_BYTES + 1)), "limit of 4 MiB"),
        (lambda path: path.write_text(VALID, encoding="cp1252"), ":5: this line is not valid UTF-8"),
    ],
)
def test_an_unreadable_file_gets_one_line(file, prepare, expected):
    prepare(file)
    result = check(file)
    (line,) = result.stderr.splitlines()
    assert result.exit_code == 2
    assert str(file) in line and expected in line


@pytest.mark.parametrize(
    ("style", "place"), [("|", ":9: situations[0]: "), (">", ":7: situations[0]: at line 1, column 41 of")]
)
def test_a_bad_situation_is_reported_at_its_line(file, style, place):
    lines = ["create sFunction f is on Park as p", "{s: {fre: {ranges: [{value: 1, belief: 1}]}}}"]
    file.write_text(f"{VALID}situations:\n  - {style}\n" + "".join(f"    {line}\n" for line in lines))
    result = check(file)
    assert result.exit_code == 2
    assert f"{file}{place}" in result.stderr and "'free'" in result.stderr


def checked(file, sla="max_age: 30s", lifetime="1m", keys="entity: e", path="", top=""):
    file.write_text(
        f"slas:\n  app: {{{sla}}}\nproviders:\n"
        f"  sky: {{type: T, url: 'http://127.0.0.1/{path}', cost: 0.01, {keys},\n"
        f"    attributes: {{wind: {{lifetime: {lifetime}}}}}}}\n{top}"
    )
    result = check(file)
    assert result.exit_code == 0, result.output
    return result


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"keys": "entity: e, budget: 5/1d, rate_limit: 1/s"}, "5 (500 calls), by its budget"),
        ({"keys": "entity: e, budget: 50/1d, rate_limit: 10/7h"}, "0.4 (40 calls), by its rate_limit"),
        ({"keys": "entity: e, budget: 300/30d"}, "300 (30,000 calls), by its budget"),
        ({}, "33.12 (3,312 calls), since the SLA app needs a call every 30 s, and refresh-ahead adds"),
        ({"sla": "max_age: 30s, price: 1"}, "28.8 (2,880 calls), since the SLA app needs a call every 30 s;"),
        ({"lifetime": "auto"}, "993.6 (99,360 calls)"),
        ({"lifetime": "static"}, "0.01 (1 call), since its values are static"),
        ({"keys": "entity: e, paging: {next: n}"}, "33.12 (3,312 calls) for each of up to 100 pages"),
        ({"keys": "id: id", "path": "{town}"}, "unbounded: 33.12 (3,312 calls) for each value of {town}"),
        ({"sla": "freshness: 1"}, "unbounded, since every query may call it"),
        ({"top": "cache: {agent: redirector}"}, "unbounded, since every query calls it"),
    ],
)
def test_the_worst_cost_of_a_day_is_stated(file, settings, expected):
    output = checked(file, **settings).stdout
    assert f"  sky: {expected}" in output
    assert ("give it a budget" in output) is ("by its" not in expected)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"sla": "max_age: 30s, deadline: 500"}, "2: slas.app.deadline: 500 means 500 seconds. Write 500ms"),
        ({"keys": "entity: e, timeout: 5000"}, "4: providers.sky.timeout: 5000 means"),
        ({"lifetime": "60000"}, "5: providers.sky.attributes.wind.lifetime: 60000 means"),
        ({"sla": "max_age: 30000", "lifetime": "1d"}, "2: slas.app.max_age: 30000 means"),
        (
            {"sla": "max_age: 61s"},
            "2: slas.app.max_age: has no effect on sky.wind, whose lifetime",
        ),
    ],
)
def test_a_likely_mistake_gets_a_warning(file, settings, expected):
    (warning,) = checked(file, **settings).stderr.splitlines()
    assert warning.startswith(f"Warning: {file}:{expected}")


def test_plausible_durations_get_no_warning(file):
    assert not checked(file, "max_age: 18000, deadline: 500s", "18000", "entity: e, timeout: 30").stderr
