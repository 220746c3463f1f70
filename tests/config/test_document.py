import json
import random
from typing import Any

import pytest
import yaml
from pydantic import Field

from acoca.config.errors import DocumentError
from acoca.config.fields import Duration, Section
from acoca.config.loader import tree
from acoca.config.loader.document import parse_document


class Site(Section):
    capacity: int = 1
    wait_s: Duration = Field(1.0, alias="wait")


class Plan(Section):
    name: str | None = None
    names: tuple[str, ...] = ()
    weight: float = 1
    anything: Any = None
    sites: dict[str, Site] = Field(default_factory=dict)


def parse(text, **environment):
    return parse_document(text, Plan, name="f", environment=environment)


def faults(text, **environment):
    with pytest.raises(DocumentError) as raised:
        parse(text, **environment)
    return raised.value.faults


@pytest.mark.parametrize(
    "text", ["no", "on", "true", "12:30", "007", "1.10", "1e3", "0x1F", "2024-01-02", ".nan"]
)
def test_text_stays_as_written_where_text_is_meant(text):
    plan = parse(f"name: {text}\nnames: [{text}]\nsites:\n  {text}:\n")
    assert (plan.name, plan.names, plan.sites) == (text, (text,), {text: Site()})


def test_free_values_follow_json():
    plan = parse("anything: [no, 12:30, 007, 2024-01-02, 1e3, -1, '5', true, ~, !!str 5, 9007199254740993]")
    assert json.dumps(plan.anything) == (
        '["no", "12:30", "007", "2024-01-02", 1000.0, -1, "5", true, null, "5", 9007199254740993]'
    )


@pytest.mark.parametrize("text", [".nan", "nan", "-.inf", "1e999", "true", "1,5", "9" * 5000])
def test_what_is_no_number_is_refused(text):
    (fault,) = faults(f"weight: {text}")
    assert fault.startswith("f:1: weight: ") and "number" in fault


def test_json_that_yaml_would_refuse():
    document = {"name": "🚗 a/b \x7f", "anything": {"k" * 2000: [1e-7, None, {}, "<<", '"']}}
    plan = parse(json.dumps(document, indent="\t"))
    assert (plan.name, plan.anything) == (document["name"], document["anything"])


def test_anchors_and_merge_keys():
    plan = parse(
        "x-a: &a {capacity: 2}\nx-b: &b {capacity: 3, wait: 5s}\n"
        "sites:\n  one: *a\n  two: {<<: [*a, *b]}\n  three: {capacity: 9, <<: *b}"
    )
    assert [(site.capacity, site.wait_s) for site in plan.sites.values()] == [(2, 1), (2, 5), (9, 5)]


def test_empty_keys_take_their_defaults():
    assert parse("sites:\nweight:\nname: ${NONE:-}\n---\n") == parse("# nothing") == Plan()


def test_variables_fill_values_and_nothing_else():
    plan = parse(
        "# ${UNSET}\nname: ${EVIL}\nweight: ${W}\n"
        "names: ['$${X}', '${EMPTY:-d}', 'a${W}$', '${UNSET:-x:-y}']\n"
        'sites: {a: {capacity: "${N}"}}\nanything:\n- ${N}\n- "${N}"',
        EVIL="x\nweight: 9 ${W}",
        W="0.5",
        N="7",
        EMPTY="",
    )
    assert (plan.name, plan.weight, plan.sites["a"].capacity) == ("x\nweight: 9 ${W}", 0.5, 7)
    assert (plan.names, plan.anything) == (("${X}", "d", "a0.5$", "x:-y"), [7, "7"])


def test_without_an_environment_nothing_is_expanded():
    assert parse_document('{"name": "${HOME} $${"}', Plan, name="body").name == "${HOME} $${"


BOMB = "x-0: &a0 [x]\n" + "".join(f"x-{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("name: a\nweight: 1\nname: b", "f:3: name: duplicate key, on line 1 and line 3"),
        ('{"sites": {\n"a": {},\n"a": {}}}', "f:3: sites.a: duplicate key, on line 2 and line 3"),
        ("sites:\n  a:\n    capacty: 1", "f:3: sites.a.capacty: unknown key. Did you mean 'capacity'?"),
        ("\nweight: ${W}", "f:2: weight: the environment variable W is not set"),
        ("name: ${1}", "f:1: name: '${' must begin"),
        ("sites: {a: {wait: ${W}}}", "a variable needs quotes"),
        ("sites:\n\ta: {}", "Indent with spaces"),
        ("name:\u00a0a\nweight: ${W}", "no-break spaces"),
        ("```yaml\nname: a\n```", "Markdown fence"),
        ("sites: 5", "f:1: sites: must be a mapping"),
        ("name: @", "quote text that begins with"),
        ("name: a\nweight: \x07", "f:2: the control character U+0007"),
        ("name: a\n---\nname: b", "f:3: a second document"),
        ("anything: &a [*a]", "no complete &anchor"),
        ("anything: !!python/object:os.system x", "tags are not supported"),
        ("names: a", "f:1: names: must be a list"),
        ("- a", "f:1: the document must be a mapping"),
        ('{"name": "a"\n"weight": 1}', "f:2: not valid JSON"),
        ('{"anything": NaN}', "NaN is not a number"),
        ('{"anything": "\\ud800"}', "not valid Unicode"),
        pytest.param(BOMB, "with its aliases written out", id="bomb"),
        pytest.param("anything: " + "[" * 70 + "]" * 70, "nested deeper than 64", id="deep YAML"),
        pytest.param("[" * 100_000, "nested deeper than 64", id="deep JSON"),
    ],
)
def test_one_fault_gives_one_line(text, expected):
    (fault,) = faults(text)
    assert expected in fault and "\n" not in fault


@pytest.mark.parametrize(
    "text",
    [
        "sites:\n  a:\n    wait: ${KEY}",
        "weight: ${KEY}",
        "name: [hunter2]",
        "name: 'hunter2",
        "name: *hunter2",
        "name: !hunter2",
        "{name:hunter2}",
        "nme: hunter2",
    ],
)
def test_no_fault_quotes_a_secret(text):
    assert "hunter2" not in "".join(faults(text, KEY="hunter2"))


@pytest.mark.parametrize("loader", [tree._LOADER, yaml.SafeLoader])
def test_mangled_documents_give_faults_and_never_crash(loader, monkeypatch):
    monkeypatch.setattr(tree, "_LOADER", loader)
    rng, refused = random.Random(1), 0
    samples = [
        "name: a\nsites:\n  a: &s {wait: 5s}\n  b:\n    <<: *s\nnames: [x, '${V:-1}']\n",
        '{"names": ["a"]}',
    ]
    for _ in range(600):
        text = list(rng.choice(samples))
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice([*"{}[]:,&*!|>?-#%'\"\\\n\t\0 $é\u2028", ""])
        try:
            parse("".join(text))
        except DocumentError as error:
            refused += 1
            assert all(len(fault.splitlines()) == 1 for fault in error.faults)
    assert 0 < refused < 600
