import codecs
import shutil
import subprocess
from unittest.mock import AsyncMock

import grpc
import pytest

from acoca.domain.errors import ConfigError, Unavailable
from acoca.interfaces.query import Answer, QueryRequest
from acoca.rpc import health, stream
from acoca.rpc.client import connect
from acoca.rpc.schema import methods_of, path_of
from acoca.rpc.security import Security, read_secret, read_tls
from tests.support.rpc import live_config, served

REQUEST = QueryRequest("q", b"", "gold", 1.0)
ANSWER = Answer(b"{}", "fresh", "hit", 0.0, 1.0)


@pytest.fixture
def service():
    return AsyncMock(**{"execute.return_value": ANSWER, "explain.return_value": []})


@pytest.fixture(scope="module")
def pems(tmp_path_factory):
    """Two authorities, and a certificate for `localhost` that the first has signed."""
    if not shutil.which("openssl"):
        pytest.skip("certificates are made with openssl, which is not installed")
    folder = tmp_path_factory.mktemp("tls")
    new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for command in (
        f"{new} -subj /CN=ca -keyout ca.key -out ca.pem",
        f"{new} -subj /CN=other -keyout other.key -out other.pem",
        f"{new} -subj /CN=acoca -keyout tls.key -out tls.pem -CA ca.pem -CAkey ca.key"
        " -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE",
        "pkey -in tls.key -aes128 -passout pass:phrase -out locked.key",
    ):
        subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)
    saved = codecs.BOM_UTF8 + (folder / "ca.pem").read_bytes().replace(b"\n", b"\r\n")
    (folder / "windows.pem").write_bytes(saved)
    return folder


@pytest.mark.parametrize("secret", ["wrong-one", None])
async def test_a_different_secret_is_one_log_line_and_shows_in_readiness(service, caplog, secret):
    complaint = "has a different ACOCA_RPC_SECRET"
    async with (
        served("query", service, security=Security("hunter2")) as port,
        connect("query", f"127.0.0.1:{port}", live_config(), Security(secret)) as peer,
    ):
        for _ in range(3):
            assert await peer.readiness() == f"the query service {complaint}"
            with pytest.raises(Unavailable, match=complaint):
                await peer.service.execute(REQUEST)
    assert caplog.messages == [f"the query service at 127.0.0.1:{port} {complaint}"]


async def test_only_health_checks_need_no_secret(service, caplog):
    paths = [*(method.path for method in methods_of("query")), path_of(stream.RPC)]
    async with (
        served("query", service, security=Security("hunter2")) as port,
        grpc.aio.insecure_channel(f"127.0.0.1:{port}", [("grpc.enable_http_proxy", 0)]) as channel,
    ):
        assert await health.is_serving(channel, "")
        for path in paths:
            for metadata in ((), Security("hunter").metadata):
                call = channel.unary_unary(path)(b"", metadata=metadata)
                assert await call.code() == grpc.StatusCode.UNAUTHENTICATED
    assert (service.mock_calls, len(caplog.messages)) == ([], 1)
    assert "hunter" not in caplog.text


def test_a_secret_may_end_in_a_line_break_and_a_bad_one_is_not_quoted():
    assert (read_secret("hunter2\r\n"), read_secret(" ")) == ("hunter2", None)
    with pytest.raises(ConfigError, match="one line") as raised:
        read_secret("hunter2\nü")
    assert "hunter2" not in str(raised.value) + repr(Security("hunter2"))


@pytest.mark.parametrize(
    ("host", "authority", "trusted"),
    [
        ("localhost", "ca.pem", True),
        ("localhost", "windows.pem", True),
        ("localhost", "other.pem", False),
        ("127.0.0.1", "ca.pem", False),
    ],
)
async def test_tls_verifies_the_authority_and_the_configured_name(service, pems, host, authority, trusted):
    server = Security("hunter2", read_tls(pems / "tls.pem", pems / "tls.key", None))
    client = Security("hunter2", read_tls(None, None, pems / authority))
    async with (
        served("query", service, security=server) as port,
        connect("query", f"{host}:{port}", live_config(), client) as peer,
    ):
        if trusted:
            assert (await peer.service.execute(REQUEST), await peer.service.explain(REQUEST)) == (
                ANSWER,
                [],
            )
        else:
            assert "failed the TLS handshake" in await peer.readiness()


@pytest.mark.parametrize(
    ("names", "complaint"),
    [
        (("tls.pem", None, None), "go together"),
        (("tls.key", "tls.pem", None), "--tls-cert .* holds no certificate"),
        (("tls.pem", "other.key", None), "is not the private key of"),
        (("tls.pem", "locked.key", None), "is encrypted"),
        ((None, None, "."), "--tls-ca .* cannot be read"),
    ],
)
def test_bad_files_are_named(pems, names, complaint):
    with pytest.raises(ConfigError, match=complaint):
        read_tls(*(name and pems / name for name in names))
