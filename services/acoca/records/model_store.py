"""The store of placement models: one NumPy archive each, with nothing pickled."""

from __future__ import annotations

import hashlib
import io
import json
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from acoca.domain.errors import ConfigError
from acoca.placement.cnn.cases import DemandProfile, demand_of
from acoca.placement.cnn.image import HEIGHT, Scene
from acoca.placement.cnn.model import CnnModel, Weights
from acoca.placement.problem import PlacementProblem

FORMAT = 1
MAX_CACHED = 64


class ModelStore:
    """A folder of trained placement models.

    A file is named by two digests: of its topology and weights, and of the demand it was trained for.

    Without a `folder` it is the user's cache, where only the newest models stay.
    """

    def __init__(self, folder: Path | None) -> None:
        self._is_cache = folder is None
        self.folder = folder or user_cache_path("acoca", appauthor=False) / "placement"

    def find(self, problem: PlacementProblem, warn: Callable[[str], None]) -> CnnModel | None:
        """The newest that suits the problem. A damaged file is skipped, and left alone."""
        wanted = demand_of(problem)
        for path in self._newest_first(f"{_topology_digest(problem)}-*.npz"):
            try:
                demand, model = _read(path)
                _check(model, problem)
            except ConfigError:
                raise
            except Exception as error:  # zipfile and NumPy raise a dozen kinds for damage
                warn(f"the model {path} cannot be used ({error})")
                continue
            if demand.covers(wanted):
                return model
        return None

    def require(self, problem: PlacementProblem) -> CnnModel:
        """As `find`, but raises `ConfigError` with the reason if there is none."""
        faults: list[str] = []
        try:
            if model := self.find(problem, faults.append):
                return model
            trained = self._newest_first(f"{_topology_digest(problem)}-*.npz")
        except OSError as error:
            raise ConfigError(f"the models in {self.folder} cannot be read: {error.strerror}") from None
        lack = "this demand (its access nodes, sizes and rates)" if trained else "these sites and links"
        reason = faults[0] if faults else f"no model in {self.folder} was trained for {lack}"
        raise ConfigError(f"{reason}; run acoca train-placement on what GET /v1/cache/placement gives")

    def prepare(self, problem: PlacementProblem) -> None:
        """Raises `ConfigError` now for what would stop `keep` after the training."""
        self.find(problem, lambda _: None)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise ConfigError(
                f"no model can be kept in {self.folder}: {error.strerror}; see --models"
            ) from None

    def keep(self, problem: PlacementProblem, model: CnnModel) -> Path:
        """Replaces the file in one step. Raises `OSError`."""
        demand = demand_of(problem)
        path = self.folder / f"{_topology_digest(problem)}-{_digest(demand)}.npz"
        draft = path.with_suffix(f".{os.getpid()}.draft")
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                np.savez(file, format=FORMAT, demand=json.dumps(demand), **model.weights._asdict())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        if self._is_cache:
            for old in self._newest_first("*.npz")[MAX_CACHED:]:
                old.unlink(missing_ok=True)
        return path

    def _newest_first(self, pattern: str) -> list[Path]:
        return sorted(self.folder.glob(pattern), key=lambda path: -path.lstat().st_mtime_ns)


def _topology_digest(problem: PlacementProblem) -> str:
    """Capacities are left out: the networks read them from the image."""
    links = sorted(sorted(link.between) for link in problem.links)
    return _digest([problem.alpha, problem.beta, problem.origin_hops, sorted(problem.sites), links])


def _digest(facts: object) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]


def _read(path: Path) -> tuple[DemandProfile, CnnModel]:
    with np.lib.npyio.NpzFile(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
        if (version := int(archive["format"])) > FORMAT:
            raise ConfigError(
                f"the model {path} has format {version}, and this acoca reads up to {FORMAT};"
                " upgrade acoca, or choose another folder with --models"
            )
        access, site_shade, link_shade = json.loads(str(archive["demand"]))
        demand = DemandProfile(tuple(access), float(site_shade), float(link_shade))
        return demand, CnnModel(demand.access, Weights(*(archive[name] for name in Weights._fields)))


def _check(model: CnnModel, problem: PlacementProblem) -> None:
    scene = Scene(problem)
    logits = model.weights.logits(scene.image(model.access, 0, scene.site_capacities, scene.link_capacities))
    if logits.shape != (HEIGHT, len(scene.sites)) or not np.isfinite(logits).all():
        raise ValueError("its weights do not suit the topology")
