"""A real Valkey cluster of three primaries on loopback, which a test can reshard."""

import atexit
import functools
import subprocess
import tempfile
from contextlib import ExitStack, suppress

from redis import ConnectionError, Redis

from acoca.memory.embedded import _find_binary
from tests.support.platform import wait_until
from tests.support.ports import reserved_port

SLOTS = 16_384
PASSWORD = "hunter2"


class Node:
    def __init__(self, stack, port, bus_port):
        self.port, self.bus_port = port, bus_port
        options = {
            "bind": "127.0.0.1",
            "port": port,
            "cluster-port": bus_port,
            "cluster-enabled": "yes",
            "cluster-node-timeout": 60_000,
            "requirepass": PASSWORD,
            "dir": stack.enter_context(tempfile.TemporaryDirectory()),
            "save": "",
        }
        flags = [part for name, value in options.items() for part in (f"--{name}", str(value))]
        process = stack.enter_context(subprocess.Popen([_find_binary(), *flags], stdout=subprocess.DEVNULL))
        stack.callback(process.kill)
        self.url = f"redis://:{PASSWORD}@127.0.0.1:{port}"
        self.redis = stack.enter_context(Redis.from_url(self.url, protocol=2))
        self.id = wait_until(self._id, "a node of the cluster")

    def _id(self):
        with suppress(ConnectionError):
            return self.cluster("MYID")

    def cluster(self, *arguments):
        return self.redis.execute_command("CLUSTER", *arguments)

    def owns(self, slot):
        return any(low <= slot <= high and at[1] == self.port for low, high, at in self.cluster("SLOTS"))


class Cluster:
    def __init__(self, stack):
        self.nodes = [Node(stack, reserved_port(), reserved_port()) for _ in range(3)]
        self.url = self.nodes[0].url
        for number, node in enumerate(self.nodes):
            node.cluster("SET-CONFIG-EPOCH", number + 1)
            node.cluster("ADDSLOTSRANGE", number * SLOTS // 3, (number + 1) * SLOTS // 3 - 1)
        for node, other in zip(self.nodes, self.nodes[1:] + self.nodes[:1], strict=True):
            node.cluster("MEET", "127.0.0.1", other.port, other.bus_port)
        wait_until(lambda: all(b"cluster_state:ok" in n.cluster("INFO") for n in self.nodes), "the cluster")

    def begin_move(self, slot):
        """Open the slot's move to the next node, and give both nodes."""
        source = next(node for node in self.nodes if node.owns(slot))
        target = self.nodes[(self.nodes.index(source) + 1) % len(self.nodes)]
        target.cluster("SETSLOT", slot, "IMPORTING", source.id)
        source.cluster("SETSLOT", slot, "MIGRATING", target.id)
        return source, target

    def move_key(self, slot, source, target):
        """One at a time, which parts a source's keys for as long as can be. False if none is left."""
        if keys := source.cluster("GETKEYSINSLOT", slot, 1):
            source.redis.migrate("127.0.0.1", target.port, keys, 0, 10_000, auth=PASSWORD)
        return bool(keys)

    def end_move(self, slot, source, target):
        while self.move_key(slot, source, target):
            pass
        for node in dict.fromkeys([target, source, *self.nodes]):
            node.cluster("SETSLOT", slot, "NODE", target.id)

    def move(self, slot):
        self.end_move(slot, *self.begin_move(slot))


@functools.cache
def _shared():
    stack = ExitStack()
    atexit.register(stack.close)
    return Cluster(stack)


def empty_cluster():
    """Tests share it in turn. Mark them `xdist_group("cluster")`, so that it is started only once."""
    for node in _shared().nodes:
        node.redis.flushall()
        node.redis.script_flush()
    return _shared()
