"""Corrections to a draft from further replies: its second page, and the same page later on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from acoca.probe.entry import DraftEntry, DraftLine
from acoca.probe.quoting import path_of, words

Entities = dict[str, dict[str, Any]]
"""Each entity's attributes, by its id."""


def judge_second_page(paging: DraftLine, first: Entities, second: Entities) -> None:
    if added := second.keys() - first.keys():
        paging.remark += f" The second page was tried, and added {len(added):,}."
        paging.doubt = ""
        if len(added) < len(second):
            paging.doubt = "the second page repeats some ids of the first. Check `id` and the parameter."
    elif second:
        withdraw_paging(paging, "it has the same items as the first")
    else:
        paging.doubt = "the second page was empty. If there are more items, check the parameter."


def withdraw_paging(paging: DraftLine, cause: str) -> None:
    paging.in_force = False
    paging.doubt = f"the second page was tried, but {cause}. Only the first is read, so items may be missing."


def judge_changes(entry: DraftEntry, replies: Sequence[Entities]) -> None:
    """`replies` holds the probed reply and the later ones, as the draft maps them."""
    first, *later = replies
    held = set(first).intersection(*later)
    moved = {
        name
        for reply in later
        for entity in first.keys() & reply.keys()
        for name, value in first[entity].items()
        if reply[entity].get(name) != value
    }
    entry.notes.append(
        f"In {len(replies)} replies, {len(held):,} of {len(first):,} ids held. "
        f"Values that moved: {', '.join(sorted(moved)) or 'none'}."
    )
    if (id_line := entry.line("id")) and len(held) * 2 <= len(first):
        id_line.doubt = "half or more of the ids were gone later. These may name readings, and not entities."
        if better := next((line for line in entry.attributes if _identifies(line, replies)), None):
            assert isinstance(better.value, dict)
            id_line.doubt = (
                f"half or more of the values of `{id_line.value}` were gone later, and these held."
            )
            id_line.value = better.value.get("path") or path_of((better.key,))
    for line in entry.attributes:
        assert isinstance(line.value, dict)
        if line.key in moved and line.value["lifetime"] == "static":
            line.value["lifetime"] = entry.lifetime
            line.remark = "This looked static, but moved."


def _identifies(attribute: DraftLine, replies: Sequence[Entities]) -> bool:
    """Whether it tells the entities of each reply apart, and most of its values are in every reply."""
    assert isinstance(attribute.value, dict)
    is_named_so = {"id", "code", "number", "no", "nr"}.intersection(words(attribute.key)[-1:])
    if attribute.value.get("type") not in (("text", "integer", "number") if is_named_so else ("text",)):
        return False
    seen = [{values.get(attribute.key) for values in reply.values()} - {None} for reply in replies]
    is_unique = all(len(values) == len(reply) for values, reply in zip(seen, replies, strict=True))
    return is_unique and len(seen[0]) > 1 and len(set.intersection(*seen)) * 2 > len(seen[0])
