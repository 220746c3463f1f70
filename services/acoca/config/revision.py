"""A provider's revision: a digest of the fields that change what is retrieved or how it is mapped.

The revision is part of every cache key, so a change to it discards the provider's cached sources.
Credentials count, since another account may see other data. The digest is 48 bits of a SHA-256 over all
the fields together: it cannot be inverted, though whoever knows all the rest could test guesses at a
weak password against it.
"""

from __future__ import annotations

import hashlib
import json
from typing import Any, NamedTuple

_DIGEST_CHARS = 12


class RevisionFields(NamedTuple):
    """A model's fields, by their effect on the revision. Every field is in exactly one list.

    `hashed` is closed, since adding to it would change every revision. A new field goes in `hashed_if_set`,
    where it counts only when it differs from its default, or in `ignored`.
    """

    hashed: tuple[str, ...] = ()
    hashed_if_set: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()


def revision_of(model: object) -> str:
    """`model`, and each model within a hashed field, has a class variable `revision_fields`."""
    text = json.dumps(model, sort_keys=True, default=_hashed_fields)
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_CHARS]


def _hashed_fields(model: Any) -> dict[str, Any]:
    fields: RevisionFields = model.revision_fields
    declared = type(model).model_fields
    changed = [
        name
        for name in fields.hashed_if_set
        if getattr(model, name) != declared[name].get_default(call_default_factory=True)
    ]
    return {name: getattr(model, name) for name in (*fields.hashed, *changed)}
