"""Subscriptions and their progress, as documents in the records."""

from __future__ import annotations

import asyncio
import logging
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from acoca.domain.errors import Unavailable
from acoca.interfaces.notifications import Notifications
from acoca.interfaces.records import SUBSCRIPTION_KIND, Documents
from acoca.subscriptions.baseline import Baseline
from acoca.subscriptions.baseline_space import BaselineSpace
from acoca.subscriptions.model import FORMAT, NGSI_FORMAT, Progress, StoredSubscription

_PROGRESS = "subscription-progress"
_BASELINE = "subscription-baseline"

_Stored = TypeVar("_Stored", StoredSubscription, Progress)

_log = logging.getLogger(__name__)


class Superseded(Exception):
    """Another gateway has written what only the owner writes, or the subscription is gone."""


class SubscriptionStore:
    """The repository of subscriptions.

    `known` is as of the last `refresh`. Each method raises `Unavailable` while the records are unavailable.
    """

    def __init__(self, documents: Documents, notifications: Notifications) -> None:
        self._documents = documents
        self.notifications = notifications
        self.baseline_space = BaselineSpace(documents)
        self.known: dict[str, StoredSubscription] = {}
        self._versions: dict[str, str] = {}
        # A listing that was read before a write must not be applied after it.
        self._turn = asyncio.Lock()

    async def refresh(self) -> None:
        async with self._turn:
            versions = await self._documents.versions(SUBSCRIPTION_KIND)
            for name in self._versions.keys() - versions.keys():
                self._forget(name)
            for name, version in versions.items():
                if version != self._versions.get(name):
                    await self._load(name)

    async def find(self, name: str) -> StoredSubscription | None:
        async with self._turn:
            await self._load(name)
            return self.known.get(name)

    async def put(
        self, subscription: StoredSubscription, replacing: StoredSubscription | None = None
    ) -> bool:
        """False if what is stored is no longer `replacing`."""
        name = subscription.id
        async with self._turn:
            if self.known.get(name) != replacing:
                return False
            body = msgspec.json.encode(subscription)
            if version := await self._documents.swap(SUBSCRIPTION_KIND, name, self._versions.get(name), body):
                self._versions[name], self.known[name] = version, subscription
            return version is not None

    async def remove(self, name: str) -> None:
        async with self._turn:
            while document := await self._documents.get(SUBSCRIPTION_KIND, name):
                await self._documents.delete(SUBSCRIPTION_KIND, name, document.version)
            self._forget(name)

    async def confirm(self, subscription: StoredSubscription) -> None:
        """Raises `Superseded` unless it is still stored, with the same owner."""
        document = await self._documents.get(SUBSCRIPTION_KIND, subscription.id)
        if document is None or _decode(document.body, StoredSubscription) != subscription:
            raise Superseded

    async def progress(self, name: str) -> Progress:
        return (await self._read_progress(name))[1]

    async def open_progress(self, name: str) -> OwnedProgress:
        """Writes it, which shuts out the last owner, and leaves the trace that `leftovers` goes by."""
        progress = OwnedProgress(self._documents, name, *await self._read_progress(name))
        await progress.write(progress.current)
        return progress

    async def baseline(self, name: str) -> tuple[str | None, Baseline | None]:
        """Its version and its content, or None for what is missing or unreadable."""
        document = await self._documents.get(_BASELINE, name)
        return (document.version, Baseline.decode(document.body)) if document else (None, None)

    async def put_baseline(self, name: str, version: str | None, baseline: Baseline) -> str | None:
        """The new version, or None if what is stored is no longer `version`."""
        return await self._documents.swap(_BASELINE, name, version, baseline.encode())

    async def replace_baseline(self, name: str, baseline: Baseline) -> None:
        """Only while the stored subscription names it. An owner that holds the earlier one is superseded."""
        while True:
            # In this order, so that the baseline of a later update makes the write fail.
            version, stored = await self.baseline(name)
            subscription = await self.find(name)
            if not (subscription and subscription.ngsi and subscription.ngsi.baseline == baseline.name):
                return
            if stored and stored.name == baseline.name:  # its owner found none, and took one
                return
            if await self.put_baseline(name, version, baseline):
                return

    async def leftovers(self) -> set[str]:
        """Subscriptions that were removed, but never swept."""
        begun = {*await self._documents.versions(_PROGRESS), *await self._documents.versions(_BASELINE)}
        begun |= await self.baseline_space.holders()
        return begun - (await self._documents.versions(SUBSCRIPTION_KIND)).keys()

    async def sweep(self, name: str) -> None:
        """Remove what a subscription left behind, unless it is still stored."""
        if await self._documents.get(SUBSCRIPTION_KIND, name):
            return
        await self.notifications.purge(name)
        await self.baseline_space.release(name)
        for kind in (_BASELINE, _PROGRESS):
            if document := await self._documents.get(kind, name):
                await self._documents.delete(kind, name, document.version)

    async def _read_progress(self, name: str) -> tuple[str | None, Progress]:
        document = await self._documents.get(_PROGRESS, name)
        if document is None:
            return None, Progress()
        if (progress := _decode(document.body, Progress)) is None:
            raise Unavailable(f"The state of subscription {name} is in a format that this acoca cannot read.")
        return document.version, progress

    async def _load(self, name: str) -> None:
        document = await self._documents.get(SUBSCRIPTION_KIND, name)
        if document is None:
            self._forget(name)
        elif document.version != self._versions.get(name):
            self._versions[name] = document.version
            if subscription := _decode(document.body, StoredSubscription):
                self.known[name] = subscription
            else:
                self.known.pop(name, None)
                _log.warning("subscription %s is in a format that this acoca cannot read; left alone", name)

    def _forget(self, name: str) -> None:
        self._versions.pop(name, None)
        self.known.pop(name, None)


class OwnedProgress:
    """The owner's handle on a subscription's progress."""

    def __init__(self, documents: Documents, name: str, version: str | None, current: Progress) -> None:
        self._documents = documents
        self._name = name
        self._version = version
        self._turn = asyncio.Lock()
        self.current = current

    async def update(self, **changes: Any) -> None:
        """Writes only if something differs. Raises `Superseded` or `Unavailable`."""
        async with self._turn:
            if (changed := replace(self.current, **changes)) != self.current:
                await self.write(changed)

    async def write(self, progress: Progress) -> None:
        version = await self._documents.swap(
            _PROGRESS, self._name, self._version, msgspec.json.encode(progress)
        )
        if version is None:
            raise Superseded
        self._version, self.current = version, progress


def _decode(body: bytes, shape: type[_Stored]) -> _Stored | None:
    try:
        stored = msgspec.json.decode(body, type=shape)
    except msgspec.DecodeError:
        return None
    is_ngsi = isinstance(stored, StoredSubscription) and stored.ngsi is not None
    return stored if stored.format == (NGSI_FORMAT if is_ngsi else FORMAT) else None
