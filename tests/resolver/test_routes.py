"""Private authorities, client certificates, outbound proxies, and redirects to other origins."""

import socket
import ssl
import subprocess
import sys
import time

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from tests.support.feeds import Feeds, Reply
from tests.support.oauth2 import OAuth2Server
from tests.support.resolver import many, one, rows_of

AUTHORITY = trustme.CA()
ANN, BOB = (AUTHORITY.issue_cert(f"{name}.example") for name in ("ann", "bob"))
CA = AUTHORITY.cert_pem.bytes().decode()


def identity(leaf):
    return {"cert": leaf.cert_chain_pems[0].bytes().decode(), "key": leaf.private_key_pem.bytes().decode()}


def encrypted_key(leaf):
    key = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None)
    encryption = serialization.BestAvailableEncryption(b"sesame")
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption
    ).decode()


def who(call):
    peer = call.request.transport.get_extra_info("peercert")
    return {"free": peer["subjectAltName"][0][1] if peer else "nobody"}


def secure_feeds(verify=ssl.CERT_REQUIRED, host="127.0.0.1"):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    AUTHORITY.issue_cert(host).configure_cert(context)
    AUTHORITY.configure_trust(context)
    context.verify_mode = verify
    feeds = Feeds(context)
    feeds.routes["a"] = who
    return feeds


async def seen_as(rig, name="a"):
    rig.now += 1
    return rows_of(await rig.snapshot(name))["a"]["free"]


@pytest.fixture(scope="module")
def proxy_port(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proxy")
    flags = (
        "--hostname 127.0.0.1 --port 0 --num-workers 1 --num-acceptors 1 --basic-auth me:p@ss --log-level e"
    )
    places = (
        "--port-file",
        folder / "port",
        "--data-dir",
        folder,
        "--cache-dir",
        folder,
        "--ca-cert-dir",
        folder,
    )
    with subprocess.Popen([sys.executable, "-m", "proxy", *flags.split(), *places]) as process:
        try:
            while not ((folder / "port").exists() and (port := (folder / "port").read_text().strip())):
                assert process.poll() is None
                time.sleep(0.02)
            yield port
        finally:
            process.terminate()


@pytest.mark.parametrize(
    "client",
    [
        identity(ANN),
        {"cert": ANN.private_key_and_cert_chain_pem.bytes().decode()},
        identity(ANN) | {"key": encrypted_key(ANN), "password": "sesame"},
    ],
    ids=["apart", "together", "encrypted"],
)
async def test_providers_on_one_host_keep_their_own_certificates(rig, client):
    async with secure_feeds() as feeds:
        url = f"{feeds.url}/a"
        rig.configure(
            a=one(url=url, tls={"ca": CA, **client}), b=one(url=url, tls={"ca": CA, **identity(BOB)})
        )
        assert [await seen_as(rig, name) for name in "aba"] == ["ann.example", "bob.example", "ann.example"]


async def test_each_side_verifies_the_other(rig):
    async with secure_feeds() as feeds, secure_feeds(host="other.example") as misnamed:
        rig.configure(
            untrusted=one(url=f"{feeds.url}/a", tls=identity(ANN)),
            misnamed=one(url=f"{misnamed.url}/a", tls={"ca": CA, **identity(ANN)}),
            anonymous=one(url=f"{feeds.url}/a", tls={"ca": CA}),
        )
        for name in ("untrusted", "misnamed"):
            assert "certificate was not accepted" in (await rig.failure(name)).reason
        assert rig.billed == []
        await rig.failure("anonymous")
        assert feeds.total_calls == misnamed.total_calls == 0


async def test_renewed_files_are_read_once_both_are_there(rig, tmp_path):
    files = {key: tmp_path / key for key in ("cert", "key")}
    async with secure_feeds() as feeds:
        rig.configure(a=one(url=f"{feeds.url}/a", tls={"ca": CA} | {key: str(files[key]) for key in files}))
        assert (await rig.failure("a")).reason == "its `tls.cert` cannot be read: No such file or directory"
        for leaf, keys, name in [(ANN, files, "ann"), (BOB, ["cert"], "ann"), (BOB, ["key"], "bob")]:
            for key in keys:
                (new := tmp_path / "new").write_text(identity(leaf)[key])
                new.replace(files[key])
            assert await seen_as(rig) == f"{name}.example"


@pytest.mark.parametrize(
    ("tls", "cause"),
    [
        ({"ca": identity(ANN)["key"]}, "`tls.ca` holds no certificate in PEM form"),
        (identity(ANN) | {"key": identity(BOB)["key"]}, "`tls.key` does not belong to the certificate"),
        (identity(ANN) | {"key": CA}, "`tls.key` holds no private key in PEM form"),
        ({"cert": identity(ANN)["cert"]}, "`tls.key` is required, as cert has none"),
        (identity(ANN) | {"key": encrypted_key(ANN)}, "`tls.password` is required, as the key is encrypted"),
        (
            identity(ANN) | {"key": encrypted_key(ANN), "password": "x"},
            "`tls.password` does not decrypt the key",
        ),
    ],
)
async def test_unusable_pem_text_is_named(rig, tls, cause):
    rig.configure(a=one(tls=tls))
    assert (await rig.failure("a")).reason == f"its {cause}"


@pytest.mark.parametrize("is_secure", [False, True])
async def test_logins_and_calls_go_through_the_proxy(rig, proxy_port, is_secure):
    async with secure_feeds() if is_secure else Feeds() as feeds:
        server = OAuth2Server(feeds, lambda: rig.now)
        feeds.routes["a"] = server.guard({"free": 1})
        plain = one(url=f"{feeds.url}/a", tls={"ca": CA, **identity(ANN)})
        provider = plain | {"auth": {"oauth2": server.settings}}
        wrong = {"proxy": f"http://me:wrong@127.0.0.1:{proxy_port}"}
        right = {"proxy": f"http://me:p%40ss@127.0.0.1:{proxy_port}"}
        rig.configure(a=provider | right, b=provider | wrong, c=plain | wrong)
        assert await seen_as(rig) == 1
        assert len(rig.billed) == 1
        assert "token server failed: its proxy answered with HTTP 407" in (await rig.failure("b")).reason
        assert (await rig.failure("c")).reason.startswith("its proxy answered with HTTP 407")
        assert feeds.total_calls == 2
        # Outside a tunnel it is the proxy that removes this, and proxy.py misses it on a reused connection.
        assert "Proxy-Authorization" not in feeds.calls["a" if is_secure else "token"][0].headers


async def test_a_proxy_that_is_down_is_not_bypassed(rig, feeds):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        rig.configure(a=one(proxy=f"http://127.0.0.1:{closed.getsockname()[1]}"))
        assert (await rig.failure("a")).reason == "its proxy could not be reached"
    assert (feeds.total_calls, rig.billed) == (0, [])


async def test_no_credential_follows_a_redirect(rig):
    async with secure_feeds() as home, secure_feeds(ssl.CERT_OPTIONAL) as other:
        home.routes["a"] = lambda call: Reply(302, headers={"Location": f"{other.url}{call.path}&sig=theirs"})
        rig.configure(
            a=one(
                url=f"{home.url}/a?city=ulm&api_key=ours",
                headers={"X-Tenant": "ours", "Accept-Language": "de"},
                auth={"basic": {"user": "ours"}},
                tls={"ca": CA, **identity(ANN)},
                redirects_to=[other.url],
            )
        )
        assert await seen_as(rig) == "nobody"
        (call,) = other.calls["a"]
    assert call.path == "/a?city=ulm&sig=theirs"
    assert set(call.headers) == {"Host", "Accept", "Accept-Encoding", "Accept-Language", "User-Agent"}
    assert len(rig.billed) == 2


async def test_pages_may_leave_for_a_listed_origin_and_come_back(rig, feeds):
    async with Feeds() as other:
        feeds.routes.update(a={"rows": [{"id": 1}], "next": f"{other.url}/b"}, c={"rows": [{"id": 3}]})
        other.routes["b"] = {"rows": [{"id": 2}], "next": f"{feeds.url}/c"}
        url = feeds.url.replace("//", "//me:secret@") + "/a"
        rig.configure(a=many(url=url, paging={"next": "next"}, redirects_to=[f"{other.url}/"]))
        assert list((await rig.snapshot("a")).ids) == ["1", "2", "3"]
    calls = feeds.calls["a"] + other.calls["b"] + feeds.calls["c"]
    assert ["Authorization" in call.headers for call in calls] == [True, False, True]


async def test_another_origin_gets_no_secret_body_and_cannot_force_a_login(rig, feeds):
    async with Feeds() as other:
        server = OAuth2Server(feeds, lambda: rig.now)
        feeds.routes["a"], other.routes["b"] = Reply(307, headers={"Location": f"{other.url}/b"}), Reply(401)
        listed = one(url="/a", method="POST", redirects_to=[other.url], auth={"oauth2": server.settings})
        rig.configure(
            secret=listed | {"body": {"api_key": "k"}},
            public=listed | {"body": {"city": "ulm"}},
            unlisted=listed | {"redirects_to": [other.url.replace("http:", "https:")]},
        )
        assert "credentials in `body`" in (await rig.failure("secret")).reason
        assert "not in `redirects_to`" in (await rig.failure("unlisted")).reason
        assert "HTTP 401" in (await rig.failure("public")).reason
        assert ([call.body for call in other.calls["b"]], len(server.issued)) == ([b'{"city":"ulm"}'], 1)
