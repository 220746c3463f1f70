"""The registry's state and its transitions. No I/O."""

from __future__ import annotations

from dataclasses import replace

from msgspec import structs

from acoca.domain.errors import BadRequest, Conflict, NotFound
from acoca.domain.purges import ProviderPurges
from acoca.domain.suggest import suggest
from acoca.interfaces.registry import NOUNS, Kind, RegistryEntry
from acoca.registry.composition import Clash, Composer
from acoca.registry.entries import MAX_NAME_CHARACTERS, shown_entry
from acoca.registry.file import ConfigFile
from acoca.registry.overlay import Overlay, RegistryChange

MAX_CHANGES_OF_A_KIND = 1_000


class RegistryState:
    """An immutable pair of a file and an overlay.

    A method that makes a change returns the next state, or raises the reason why there is none.
    """

    def __init__(self, file: ConfigFile, overlay: Overlay, composer: Composer | None = None) -> None:
        self.file = file
        self.overlay = overlay
        self._composer = composer or Composer(file.config)
        composition = self._composer.compose(overlay.changes)
        self.config, self.conflicts = composition.config, composition.conflicts

    def under(self, overlay: Overlay) -> RegistryState:
        return RegistryState(self.file, overlay, self._composer)

    @property
    def needs_keys(self) -> bool:
        changed = any(change.kind == "consumers" for change in self.overlay.changes)
        return changed or self.overlay.had_consumers or self.file.had_keys

    def entries(self, kind: Kind) -> dict[str, RegistryEntry]:
        entries = {name: RegistryEntry(name, "file", shown) for name, shown in self.file.shown[kind].items()}
        for change in self.overlay.changes:
            if change.kind != kind:
                continue
            name, conflict = change.name, self.conflicts.get((kind, change.name))
            if change.entry is not None:
                entries[name] = RegistryEntry(name, "api", self._shown(change), conflict)
            elif conflict and name in entries:
                entries[name] = replace(entries[name], conflict=f"its removal is set aside: {conflict}")
            else:
                entries.pop(name, None)
        return entries

    def entry(self, kind: Kind, name: str) -> RegistryEntry:
        entries = self.entries(kind)
        if name in entries:
            return entries[name]
        advice = suggest(name, entries)
        if name in self.file.shown[kind]:
            advice = "The file's was removed through the API. DELETE with ?restore=file brings it back."
        raise NotFound(f"There is no {NOUNS[kind]} {name[:MAX_NAME_CHARACTERS]!r}. {advice}")

    def storing(self, change: RegistryChange) -> RegistryState:
        return self._next(self.overlay.with_change(change), change.kind, change.name, "stored")

    def removing(self, kind: Kind, name: str) -> RegistryState:
        self.entry(kind, name)
        in_file = name in self.file.shown[kind]
        overlay = (
            self.overlay.with_change(RegistryChange(kind, name))
            if in_file
            else self.overlay.without(kind, name)
        )
        return self._next(overlay, kind, name, "removed")

    def restoring(self, kind: Kind, name: str | None) -> RegistryState:
        if name is not None and self.overlay.find(kind, name) is None:
            self.entry(kind, name)
        return self._next(self.overlay.without(kind, name), kind, name, "restored")

    def purging(self, provider: str, bound: tuple[str, ...] | None, now: float) -> RegistryState:
        overlay = self.overlay
        purges = {name: own for name, own in overlay.purges.items() if name in self.config.upstreams}
        purges[provider] = purges.get(provider, ProviderPurges()).adding(bound, now)
        return self.under(structs.replace(overlay, serial=overlay.serial + 1, purges=purges))

    def _next(self, overlay: Overlay, kind: Kind, name: str | None, done: str) -> RegistryState:
        count = sum(change.kind == kind for change in overlay.changes)
        if count > MAX_CHANGES_OF_A_KIND:
            raise Conflict(f"The registry holds at most {MAX_CHANGES_OF_A_KIND} changes to {kind}.")
        subject = f"The {kind}" if name is None else f"The {NOUNS[kind]} {name!r}"
        old = self.conflicts.keys() - {(kind, name)}
        aside = [change for change in overlay.changes if (change.kind, change.name) in old]
        outcome = self._composer.attempt([c for c in overlay.changes if c not in aside], aside)
        if isinstance(outcome, Clash):
            raise _refusal(outcome, f"{subject} cannot be {done}", (kind, name) if done == "stored" else None)
        had_consumers = overlay.had_consumers
        if kind == "consumers":
            had_consumers = name is not None and (had_consumers or bool(self.config.consumers))
        state = self.under(structs.replace(overlay, serial=overlay.serial + 1, had_consumers=had_consumers))
        for address in state.conflicts.keys() - old:
            raise Conflict(
                f"{subject} cannot be {done} while other entries are in conflict: {state.conflicts[address]}"
            )
        return state

    def _shown(self, change: RegistryChange) -> dict[str, object]:
        try:
            entry = self._composer.entry(change)
        except Clash:
            return {}  # What cannot be parsed cannot be told from its secrets.
        return shown_entry(change.entry or {}, entry)


def _refusal(clash: Clash, lead: str, stored: tuple[Kind, str | None] | None) -> Exception:
    """An entry that names what does not exist is itself wrong. Any other clash is with another entry."""
    if clash.path[:2] == stored and clash.path[0] != "providers" and clash.path[2:] != ("key",):
        return BadRequest(str(clash), line=clash.line, column=clash.column)
    for kind, noun in NOUNS.items():
        if clash.path[:1] == (kind,) and len(clash.path) > 1 and clash.path[:2] != stored:
            lead += f", because of the {noun} {clash.path[1]!r}"
    return Conflict(f"{lead}. {clash}")
