"""The inventory scan: lists the cached sources, one node after another.

A key that moves to a node already listed would be missed, and a caller takes what is not listed to be gone.
So the cursor carries a digest of where the slots lay at the start, and the last page is refused if any moved.
"""

from __future__ import annotations

import hashlib
from contextlib import suppress
from typing import Any

from acoca.domain.errors import Unavailable
from acoca.interfaces.memory import EntryMetadata, Inventory
from acoca.memory import layout, scripts
from acoca.memory.cluster_router import SEED, Node, Script, SlotRouter
from acoca.memory.layout import Damaged, Keys

_KEYS_A_SCAN = 500
_RESHARDED = "Cache memory cannot be listed while the cluster's slots are moving."


class InventoryScanner:
    """Lists the metadata of every cached source, a page at a time."""

    def __init__(self, router: SlotRouter) -> None:
        self._router = router
        self._read_head = Script(router, scripts.READ_HEAD)

    async def page(self, cursor: str) -> Inventory:
        """A cursor is the digest, the position on the present node, and the nodes still to be listed."""
        if cursor:
            shape, position, *nodes = cursor.split("/")
        else:
            nodes, position = await self._router.refresh_slots(), "0"
            shape = await self._shape(nodes)
        onward, heads = await self._router.client(nodes[0]).scan(int(position), layout.HEADS, _KEYS_A_SCAN)
        holdings = await self._entries(nodes[0], heads)
        if left := nodes if onward else nodes[1:]:
            return Inventory("/".join([shape, str(onward), *left]), holdings)
        if await self._shape(await self._router.refresh_slots()) != shape:
            raise Unavailable(_RESHARDED)
        return Inventory("", holdings)

    async def _shape(self, nodes: list[Node]) -> str:
        """Only a node itself tells of the slots that it is giving or taking."""
        if nodes == [SEED]:
            return ""
        digest = hashlib.blake2b(digest_size=8)
        for node in nodes:
            listing = await self._router.client(node).execute_command("CLUSTER", "NODES")  # type: ignore[no-untyped-call]
            own = next(line.split() for line in listing.splitlines() if b"myself" in line)
            identity, epoch, slots = own[0], own[6], own[8:]
            if any(slot.startswith(b"[") for slot in slots):
                raise Unavailable(_RESHARDED)
            digest.update(b" ".join([identity, epoch, *slots]))
        return digest.hexdigest()

    async def _entries(self, node: Node, heads: list[Any]) -> list[EntryMetadata]:
        sources = [Keys.beside(k.decode(errors="replace") if isinstance(k, bytes) else k) for k in heads]
        async with self._router.client(node).pipeline(transaction=False) as batch:
            for keys in sources:
                self._read_head.command(keys)(batch)
            replies = await batch.execute(raise_on_error=False)
        holdings = []
        for keys, reply in zip(sources, replies, strict=True):
            # Asked alone, it follows a redirection and loads the script.
            if encoded := await self._read_head(keys) if isinstance(reply, Exception) else reply:
                with suppress(Damaged):
                    holdings.append(_entry_metadata(layout.decode_head(encoded)))
        return holdings


def _entry_metadata(head: layout.Head) -> EntryMetadata:
    bare = head.snapshot
    return EntryMetadata(
        bare.source,
        max(1, head.rows),
        bare.attributes,
        bare.sent_at,
        bare.received_at,
        bare.observed_at,
        head.size_bytes,
    )
