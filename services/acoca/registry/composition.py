"""Merging of the file and its overlay into one configuration. Deterministic, and with no I/O."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from acoca.cdql import SituationError, check_situations
from acoca.config import Config
from acoca.config.errors import KeyPath, key_text
from acoca.domain.bounded import BoundedMap
from acoca.domain.errors import BadRequest
from acoca.interfaces.registry import NOUNS, Kind
from acoca.registry.entries import entries_of, keyed, parsed_entry
from acoca.registry.overlay import RegistryChange

Address = tuple[Kind, str]

_MAX_CHARACTERS_KEPT = 8 * 2**20


class Clash(Exception):
    """What is wrong with a configuration as a whole. `path` begins with a section and an entry's name."""

    def __init__(
        self, path: KeyPath, message: str, line: int | None = None, column: int | None = None
    ) -> None:
        super().__init__(f"{key_text(path)}: {message}{'' if message.endswith(('.', '?', '…')) else '.'}")
        self.path = path
        self.line = line
        self.column = column


@dataclass(frozen=True, slots=True)
class Composition:
    """The merged configuration.

    `conflicts` says, of each change that is set aside, why it is.
    """

    config: Config
    conflicts: dict[Address, str]


class Composer:
    """Merges overlays with one configuration file."""

    def __init__(self, file: Config) -> None:
        self._file = file
        self._entries = {kind: entries_of(file, kind) for kind in NOUNS}
        self._parsed: BoundedMap[tuple[Kind, str], Any] = BoundedMap(_MAX_CHARACTERS_KEPT)

    def compose(self, changes: Sequence[RegistryChange]) -> Composition:
        """Never fails: where the file and a change cannot both hold, the change is set aside."""
        applied = list(changes)
        aside: list[RegistryChange] = []
        while isinstance(config := self.attempt(applied, aside), Clash):
            aside.append(culprit := self._culprit(applied, aside, config))
            applied.remove(culprit)
        conflicts = {}
        for change in list(aside):  # It may have clashed only with one that was set aside after it.
            trial = [c for c in changes if c is change or c not in aside]
            outcome = self.attempt(trial, aside)
            if isinstance(outcome, Clash):
                conflicts[change.kind, change.name] = str(outcome)
            else:
                config = outcome
                aside.remove(change)
        return Composition(config, conflicts)

    def attempt(self, changes: Sequence[RegistryChange], aside: Sequence[RegistryChange]) -> Config | Clash:
        sections = {kind: dict(entries) for kind, entries in self._entries.items()}
        for change in aside:
            # The file's consumer must not step in: its key may be the very one that was replaced.
            if change.kind == "consumers":
                sections["consumers"].pop(change.name, None)
        try:
            for change in changes:
                if change.entry is None:
                    sections[change.kind].pop(change.name, None)
                else:
                    sections[change.kind][change.name] = self.entry(change)
            return self._validated(sections)
        except Clash as clash:
            return clash

    def entry(self, change: RegistryChange) -> Any:
        """Raises `Clash`."""
        address, text = (change.kind, change.name), json.dumps(change.entry)
        if (entry := self._parsed.get((change.kind, text))) is None:
            try:
                entry = parsed_entry(change)
            except BadRequest as error:
                raise Clash(address, error.detail) from None
            self._parsed.put((change.kind, text), entry, len(text))
        if change.kind == "providers" and self._file.is_proxy(change.name):
            raise Clash(address, "is the name under which a proxy is billed and limited; choose another")
        if change.kind != "consumers":
            return entry
        if change.key_sha256:
            return keyed(entry, bytes.fromhex(change.key_sha256))
        if change.name not in self._file.consumers:
            raise Clash(address, "had its key from the file, which no longer has this consumer")
        return keyed(entry, self._file.consumers[change.name].digest)

    def _validated(self, sections: dict[Kind, dict[str, Any]]) -> Config:
        fields = Config.model_fields
        values = {
            fields[name].alias or name: getattr(self._file, name) for name in self._file.model_fields_set
        }
        situations = sections["situations"]
        values.update(sections.items())
        values["situations"] = tuple(entry.text for entry in situations.values())
        if not sections["slas"]:
            raise Clash(("slas",), "needs at least one SLA in it")
        try:
            config = Config.model_validate(values)
            check_situations(config)
        except ValidationError as error:
            first = error.errors()[0]
            raise Clash(first["loc"], first["msg"].removeprefix("Value error, ")) from None
        except SituationError as error:
            path = ("situations", list(situations)[error.index])
            raise Clash(path, error.detail, error.line, error.column) from None
        return config

    def _culprit(
        self, applied: list[RegistryChange], aside: list[RegistryChange], clash: Clash
    ) -> RegistryChange:
        """The entry at fault if it is a change, else the latest change without which this clash is gone."""
        for change in applied:
            if (change.kind, change.name) == clash.path[:2]:
                return change
        related = ("slas",) if clash.path[:1] in (("slas",), ("consumers",)) else ("providers",)
        suspects = [change for change in reversed(applied) if change.kind in related] or applied
        for suspect in suspects:
            outcome = self.attempt([change for change in applied if change is not suspect], aside)
            if not isinstance(outcome, Clash) or outcome.path != clash.path:
                return suspect
        return suspects[0]
