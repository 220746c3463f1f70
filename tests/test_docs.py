import json
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest
import yaml

from acoca.cdql import Compiler
from acoca.cli.main import COMMANDS, main
from acoca.config import Provider
from acoca.config.catalog import build_catalog
from acoca.config.loader.document import parse_document
from acoca.demo.files import config_text
from acoca.placement.problem import PlacementProblem
from acoca.runtime.config_file import parse_config
from acoca.sim.scenario_file import ScenarioFile

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*.md")])
PROVIDER = "providers:\n  p:\n    type: T\n    entity: e\n    url: https://feeds.example/p\n"
GOLD = "slas: {gold: {freshness: 0.9, deadline: 1s, price: 1, penalty: 1}}\n"


def found(pattern):
    """A test case for each match, named after its page and line."""
    return [
        pytest.param(match[1], id=f"{page.name}:{len(text[: match.start()].splitlines()) + 1}")
        for page in PAGES
        for text in [page.read_text()]
        for match in re.finditer(pattern, text, re.MULTILINE | re.DOTALL)
    ]


def blocks(language):
    return found(rf"^```{language}\n(.*?)^```")


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", re.sub(r"`[^`\n]*`", "", prose(page)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    targets = [(page.parent / path if path else page, anchor) for path, anchor in links(page)]
    broken = [
        (to, anchor) for to, anchor in targets if not to.exists() or (anchor and anchor not in anchors(to))
    ]
    assert broken == []


def test_the_readme_leads_to_the_contents_and_they_to_every_page():
    pages = (ROOT / "README.md", ROOT / "docs/index.md")
    linked = {(page.parent / path).resolve() for page in pages for path, _ in links(page)}
    assert set(ROOT.resolve().glob("docs/**/*.md")) <= linked


def as_provider(fragment):
    """A configuration of one provider: these keys of it, and the others that they need."""
    given = yaml.safe_load(fragment)
    unused = [name for name in given.get("parameters", ()) if f"{{{name}}}" not in fragment]
    entry = {"type": "T", "url": "https://feeds.example/p" + "".join(f"/{{{name}}}" for name in unused)}
    entry |= {"id": "id"} if given.keys() & {"items", "parameters"} else {"entity": "e"}
    entry |= {"items": "rows"} if "parameters" in given else {}
    return yaml.safe_dump({"providers": {"p": entry | given}})


@pytest.mark.parametrize("text", blocks("json"))
def test_json_examples_are_json(text):
    assert json.loads(text)


@pytest.mark.parametrize(
    "text",
    [case for case in blocks("yaml") if not case.values[0].startswith("services:")],  # Compose's
)
def test_yaml_examples_are_valid(text):
    keys = re.findall(r"^(\w+):", text, re.MULTILINE)
    if "flows" in keys:
        assert parse_document(text, PlacementProblem, name="example").flows
        return
    if "valkey" in keys:  # Values for the chart.
        assert set(keys) <= set(re.findall(r"^(\w+):", (ROOT / "charts/acoca/values.yaml").read_text(), re.M))
        return
    if "timers" in keys:
        assert parse_document(text, ScenarioFile, name="example").timers
        return
    if set(keys) <= {field.alias or name for name, field in Provider.model_fields.items()}:
        text = as_provider(text)
    elif "providers" not in keys:
        text += PROVIDER if "slas" in keys else PROVIDER + GOLD
    environment = {name: f"redis://{name}" for name in re.findall(r"\$\{(\w+)\}", text)}
    environment["ACOCA_RECORDS_URL"] = "mongodb://records/acoca"
    assert parse_config(text, "example", environment).providers


@pytest.fixture(scope="module")
def city():
    """With the chargers as docs/tutorial/your-api.md maps them."""
    config = parse_config(config_text(), "city.yaml", {})
    tutorial = (ROOT / "docs/tutorial/your-api.md").read_text()
    chargers = re.search(r"```yaml\n(.*?)```", tutorial, re.DOTALL)[1]
    own = parse_config(
        chargers, "acoca.yaml", {"ADMIN_KEY": "a", "NAVIGATOR_KEY": "b", "CHARGERS_TOKEN": "c"}
    )
    return Compiler(build_catalog(config.providers | own.providers), config.limits, config.situations)


@pytest.mark.parametrize("text", found(r"""(?<!"example": )['"]\s*((?:pull|push) \([^'"]*)['"]"""))
def test_quoted_queries_suit_the_city(text, city):
    assert city.compile(text, {"least": 1, "plate": "CAR-101"}).plan.subqueries


def test_commands_and_their_flags_exist():
    cases = blocks("(?:sh|console)") + found(r"`(acoca [a-z][^`\n]*)`")
    code = "\n".join(case.values[0] for case in cases).replace("\\\n", "")
    lines = re.findall(r"^(?:\$ )?acoca ([\w-]+)([^#\n]*)", code, re.MULTILINE)
    assert {name for name, _ in lines} == set(COMMANDS)
    for name, rest in lines:
        known = {flag for each in main.get_command(None, name).params for flag in each.opts}
        assert set(re.findall(r" (--[\w-]+)", rest)) <= known, name + rest


def test_the_command_line_reference_is_current():
    generated = subprocess.check_output([sys.executable, ROOT / ".ci/command_reference.py"], text=True)
    assert (ROOT / "docs/reference/command-line.md").read_text() == generated, "run `make command-reference`"


def test_every_option_has_help():
    options = [(name, each) for name in COMMANDS for each in main.get_command(None, name).params]
    assert [
        (name, each.name) for name, each in options if isinstance(each, click.Option) and not each.help
    ] == []


def test_pages_named_in_code_exist():
    folders = ("services", "tests", "loadtests", "charts", "deploy", ".ci")
    files = [ROOT / "Makefile", ROOT / "docker-compose.yml"]
    files += [
        file
        for name in folders
        for kind in ("py", "yaml", "txt")
        for file in (ROOT / name).rglob(f"*.{kind}")
    ]
    named = {path for file in files for path in re.findall(rb"\bdocs/[\w/-]+\.md", file.read_bytes())}
    assert named
    assert [path for path in named if not (ROOT / path.decode()).exists()] == []


def test_every_flag_variable_and_key_is_in_the_manual():
    surface = (ROOT / "tests/compatibility/surface.txt").read_text()
    names = {
        *re.findall(r"^command acoca [\w-]+ (--[\w-]+)$", surface, re.MULTILINE),
        *re.findall(r"^environment (\w+)$", surface, re.MULTILINE),
        *re.findall(r"^(?:configuration|\w+-file) (?:\S+\.)?(\w+)$", surface, re.MULTILINE),
    }
    words = {word for page in PAGES for word in re.findall(r"[\w-]+", page.read_text())}
    assert {"--split", "ACOCA_KEY", "lifetime"} <= names
    assert names - words == set()
