"""A real Mosquitto on loopback, and a client that publishes to it."""

import getpass
import subprocess
from contextlib import contextmanager

import trustme
from paho.mqtt.publish import multiple

from tests.support.platform import wait_until
from tests.support.ports import reserved_port
from tests.support.tools import program

USER, PASSWORD = "reader", "broker-p@ssw0rd"


def publish(port, *messages, qos=1, retain=False, **options):
    """Each is a topic and a payload. It returns once the broker has them all."""
    multiple([(*each, qos, retain) for each in messages], "127.0.0.1", port, **options)


class Mosquitto:
    """`url` is open to anyone. `tls_url` needs the login, and `mutual_url` a certificate from `authority`."""

    def __init__(self, folder, *lines):
        self._program, self.folder, self.authority = program("mosquitto"), folder, trustme.CA()
        self.process = None
        self.port, tls_port, self._last_port = (reserved_port() for _ in range(3))
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.tls_url, self.mutual_url = (f"mqtts://127.0.0.1:{p}" for p in (tls_port, self._last_port))
        self.ca = self.authority.cert_pem.bytes().decode()
        folder.mkdir(exist_ok=True)
        (folder / "ca.pem").write_text(self.ca)
        self.authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
            folder / "own.pem"
        )
        subprocess.run(
            [program("mosquitto_passwd"), "-c", "-b", folder / "users", USER, PASSWORD], check=True
        )
        tls = [f"cafile {folder}/ca.pem", f"certfile {folder}/own.pem", f"keyfile {folder}/own.pem"]
        settings = [
            *("per_listener_settings true", f"user {getpass.getuser()}", "max_queued_messages 0"),
            *("persistence true", f"persistence_location {folder}/", "set_tcp_nodelay true"),
            *(f"listener {self.port} 127.0.0.1", "allow_anonymous true", *lines),
            *(f"listener {tls_port} 127.0.0.1", *tls, f"password_file {folder}/users"),
            *(
                f"listener {self._last_port} 127.0.0.1",
                *tls,
                "require_certificate true",
                "allow_anonymous true",
            ),
        ]
        (folder / "mosquitto.conf").write_text("\n".join([*settings, ""]))

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self):
        with (self.folder / "log").open("wb") as log:
            command = [self._program, "-c", self.folder / "mosquitto.conf"]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

        def is_running():
            assert self.process.poll() is None, self.log
            return " running" in self.log

        wait_until(is_running, "Mosquitto to start")

    def stop(self):
        """It saves its sessions."""
        self.process.terminate()
        self.process.wait(60)

    def publish(self, *messages, **options):
        publish(self.port, *messages, **options)


@contextmanager
def running_mosquitto(folder, *lines):
    """`lines` go in its configuration, under the open listener."""
    broker = Mosquitto(folder, *lines)
    try:
        broker.start()
        yield broker
    finally:
        if broker.process:
            broker.process.kill()
            broker.process.wait()
