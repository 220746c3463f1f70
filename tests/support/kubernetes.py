"""The chart's workloads as real processes, with stand-ins for the controllers and for a DNS that caches.

Each pod has a loopback address of its own. The chart's drain delays and DNS's caching are scaled alike.
"""

import itertools
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from acoca.cli import health
from acoca.runtime.roles import ROLES
from tests.support.platform import Platform, wait_until
from tests.support.pod import TIME_SCALE
from tests.support.ports import reserved_port

DNS_CACHE_S = 30 * TIME_SCALE


class Pod(Platform):
    def __init__(self, role, host, dns_folder, *arguments, flags):
        super().__init__(*arguments, flags=["--role", role, "--host", host, *flags])
        self.role, self.host = role, host
        self.program = [sys.executable, "-m", "tests.support.pod", dns_folder]

    def is_ready(self):
        if self.role == "gateway":
            return super().is_ready()
        return health._ask_grpc(health._parse(f"grpc://{self.host}:{self.port}"), None, None) is None


class Kubernetes:
    """Use it in `with`. `workloads` are the chart's manifests, and `endpoints` the ready pods, by role."""

    def __init__(self, workloads, config, folder):
        self.endpoints = {role: [] for role in ROLES}
        self._workloads, self._config, self._folder = workloads, config, folder
        self._numbers = itertools.count(2)
        self._expires_at = {}
        self._lock, self._ended, self._stack = threading.RLock(), threading.Event(), ExitStack()
        self._port = reserved_port()

    def __enter__(self):
        for role in ROLES:
            self._cache(role)
        dns = threading.Thread(target=self._serve_dns)
        dns.start()
        self._stack.callback(dns.join)
        self._stack.callback(self._ended.set)
        return self

    def __exit__(self, *_):
        self._stack.close()

    def install(self):
        def add(role):
            self.admit(self.start(role))
            self._cache(role)

        _each(add, [role for role in ROLES for _ in range(self._workloads[role]["spec"]["replicas"])])

    def start(self, role):
        number = next(self._numbers)
        [container] = self._workloads[role]["spec"]["template"]["spec"]["containers"]
        [delay] = [each["value"] for each in container["env"] if each["name"] == "ACOCA_DRAIN_DELAY"]
        flags = [f"--drain-delay={float(delay.removesuffix('s')) * TIME_SCALE}s"]
        flags += [f"--peer={name}={name}.test:{self._port}" for name in ROLES[role].calls]
        host = "127.0.0.1" if role == "gateway" else f"127.0.0.{number}"
        pod = Pod(role, host, self._folder, self._config, self._folder / f"{role}{number}", flags=flags)
        pod.data_dir = self._folder / "data"
        if role != "gateway":
            pod.port = self._port
        self._stack.enter_context(pod)
        self._stack.callback(pod.kill)
        return pod

    def admit(self, pod):
        """Once it is ready, and at the worst moment: just after DNS has cached an answer without it."""
        wait_until(pod.is_ready, f"a {pod.role} pod to be ready")
        with self._lock:
            cached = (self._folder / f"{pod.role}.test").read_text().split()
            if all(each.host in cached for each in self.endpoints[pod.role]):  # Or callers would learn early.
                self._cache(pod.role)
            self.endpoints[pod.role] = [*self.endpoints[pod.role], pod]

    def delete(self, pod):
        self.endpoints[pod.role] = [each for each in self.endpoints[pod.role] if each is not pod]
        pod.process.terminate()

    def roll_out(self, roles=ROLES):
        """Replace every pod, all roles at once, as a new configuration does."""
        _each(self._roll_out, list(roles))

    def _roll_out(self, role):
        old = self.endpoints[role]
        if self._workloads[role]["kind"] == "Deployment":
            # Started ahead, since a start is not scaled down, and would give DNS time to catch up.
            for pod, successor in zip(old, [self.start(role) for _ in old], strict=True):
                self.admit(successor)
                self.delete(pod)
        else:
            for pod in old:
                self.delete(pod)
                pod.process.wait(60)
                self.admit(self.start(role))
        assert [pod.process.wait(60) for pod in old] == [0] * len(old)

    def _cache(self, role):
        with self._lock:
            (self._folder / "answer").write_text(" ".join(pod.host for pod in self.endpoints[role]))
            (self._folder / "answer").replace(self._folder / f"{role}.test")
            self._expires_at[role] = time.monotonic() + DNS_CACHE_S

    def _serve_dns(self):
        while not self._ended.wait(0.02):
            for role in ROLES:
                if time.monotonic() >= self._expires_at[role]:
                    self._cache(role)


def _each(function, items):
    with ThreadPoolExecutor(len(items)) as pool:
        list(pool.map(function, items))
