"""Requests and replies of the console's routes for adding a provider."""

from __future__ import annotations

from typing import Any

from msgspec import Struct


class FeedRequest(Struct, forbid_unknown_fields=True):
    """The request to probe, secrets included. With a `body` it is a POST."""

    url: str
    headers: dict[str, str] = {}
    body: str | None = None
    name: str | None = None
    type: str | None = None
    timezone: str | None = None


class DraftPreview(Struct):
    """A probe's findings, with no secret. `variables` says what each `${NAME}` in `draft` stands for.

    `rows` are the first of `entities`, and `calls` the requests that the provider was sent.
    """

    draft: str
    type: str
    variables: dict[str, str]
    doubts: list[str]
    notes: list[str]
    entities: int
    rows: list[dict[str, Any]]
    calls: int


class EditedDraft(Struct, forbid_unknown_fields=True):
    """`request` is the one that was probed. It brings the secrets again, since the gateway keeps none."""

    request: FeedRequest
    draft: str
    replace: bool = False


class SavedDraft(Struct):
    name: str
    type: str
