"""Keeping and finding placement models. The fitting itself is tested in tests/placement/cnn."""

import json
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from acoca.cli.main import main
from acoca.cli.views import training as place_training
from acoca.placement.cnn import training
from acoca.records import model_store
from acoca.records.model_store import ModelStore
from tests.support.placement_cnn import biased, document, line

FLOW = (30, 4, 0.7)
MODEL = biased((1, 6, 3))


@pytest.fixture
def acoca(tmp_path):
    def run(*arguments, written=None, models=tmp_path / "models"):
        file = tmp_path / "problem.json"
        file.write_text(json.dumps(written or document(FLOW)))
        return CliRunner().invoke(main, [*arguments, str(file), "--models", str(models)])

    return run


@pytest.fixture
def fits(monkeypatch):
    """The number of examples in each training."""
    counts = []
    monkeypatch.setattr(place_training, "load_tensorflow", lambda _: None)
    monkeypatch.setattr(place_training, "SOLVING_BUDGET_S", 0)
    monkeypatch.setattr(training, "fit", lambda _, __, examples, *___: counts.append(len(examples)) or MODEL)
    return counts


def test_the_first_run_trains_and_later_ones_do_not(acoca, fits):
    results = [acoca("place", "--json", "--method", name) for name in ("cnn", "cnn-hcls", "cnn-rmilp")]
    assert [json.loads(result.stdout)["placement"] for result in results] == [{"f0": "north"}] * 3
    assert ["training" in result.stderr for result in results] == [True, False, False]
    assert fits == [1]


def test_the_training_command_keeps_a_model_that_place_finds(acoca, fits, tmp_path):
    trained = acoca("train-placement", "--cases", "3")
    assert [trained.stdout.strip()] == list(map(str, (tmp_path / "models").iterdir()))
    assert acoca("place", "--method", "cnn").exit_code == 0
    assert fits == [3]


def test_a_model_serves_its_topology_under_like_demand(tmp_path):
    store = ModelStore(tmp_path)
    store.keep(line(FLOW), MODEL)
    assert store.find(line((20, 2, 0.1), FLOW, sites=(80, 150, 90)), pytest.fail)
    assert not store.find(line((3, 4, 0.7)), pytest.fail)
    assert not store.find(line((30, 40, 0.7)), pytest.fail)
    assert not store.find(line(FLOW).model_copy(update={"alpha": 2.0}), pytest.fail)
    elsewhere = line(FLOW).flows["f0"].model_copy(update={"access": {"hub": 1.0}})
    assert not store.find(line().model_copy(update={"flows": {"f0": elsewhere}}), pytest.fail)


def test_the_cache_keeps_only_the_newest_models(tmp_path, monkeypatch):
    monkeypatch.setattr(model_store, "user_cache_path", lambda *_, **__: tmp_path)
    monkeypatch.setattr(model_store, "MAX_CACHED", 2)
    for store, count in ((ModelStore(None), 2), (ModelStore(tmp_path / "own"), 3)):
        for size in (10, 20, 30):
            store.keep(line((size, 1, 1)), MODEL)
        assert len(list(store.folder.iterdir())) == count


def test_a_damaged_model_is_trained_again(acoca, fits, tmp_path):
    path = ModelStore(tmp_path / "models").keep(line(FLOW), MODEL)
    path.write_bytes(path.read_bytes()[:200])
    result = acoca("place", "--method", "cnn")
    assert (result.exit_code, fits) == (0, [1])
    assert f"{path} cannot be used" in result.stderr


@pytest.mark.parametrize("command", [("place", "--method", "cnn"), ("train-placement",)])
def test_a_newer_format_is_refused_untouched(acoca, fits, tmp_path, command):
    path = ModelStore(tmp_path / "models").keep(line(FLOW), MODEL)
    np.savez(path, format=2)
    content = path.read_bytes()
    result = acoca(*command)
    assert (result.exit_code, path.read_bytes(), fits) == (2, content, [])
    assert "has format 2" in result.stderr


def test_a_folder_that_cannot_be_written_stops_training_but_not_placing(acoca, fits, tmp_path):
    models = tmp_path / "problem.json" / "models"
    assert (acoca("train-placement", models=models).exit_code, fits) == (2, [])
    result = acoca("place", "--method", "cnn", "--json", models=models)
    assert json.loads(result.stdout)["feasible"]
    assert "cannot be kept" in result.stderr


def test_nothing_is_trained_for_no_flows_or_impossible_ones(acoca, fits):
    empty = acoca("place", "--method", "cnn", "--json", written=document())
    assert json.loads(empty.stdout)["placement"] == {}
    assert "add at least one" in acoca("train-placement", written=document()).stderr
    assert "No site can hold" in acoca("place", "--method", "cnn", written=document((500, 1, 1))).stderr
    assert not fits


def test_only_training_needs_tensorflow(acoca, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    result = acoca("place", "--method", "cnn", "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "'acoca[learn]'" in result.stderr
    ModelStore(tmp_path / "models").keep(line(FLOW), MODEL)
    assert acoca("place", "--method", "cnn").exit_code == 0
