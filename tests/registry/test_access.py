"""A provider's credentials and certificates, through the registry API."""

import pytest

PEM = "-----BEGIN PRIVATE KEY-----\nhunter2\n-----END PRIVATE KEY-----\n"
URL = "https://login.example/token?key=hunter2"
SECRETS = dict.fromkeys(("client_secret", "refresh_token"), "hunter2")
HEADERS = {"X-Key": "hunter2"}


@pytest.mark.parametrize(
    "keys",
    [
        {
            "auth": {
                "oauth2": {
                    "token_url": URL,
                    "client_id": "me",
                    "extra": HEADERS,
                    "headers": HEADERS,
                    **SECRETS,
                }
            }
        },
        {"auth": {"oauth2": {"token_url": URL, "client_id": "me", "username": "ann", "password": "hunter2"}}},
        {"auth": {"login": {"url": URL, "body": {"pin": "hunter2"}, "headers": HEADERS, "token": "token"}}},
        {"auth": {"basic": {"user": "hunter2", "password": "hunter2"}}},
        {"tls": {"ca": PEM, "cert": PEM, "key": PEM, "password": "hunter2"}},
        {"proxy": "http://me:hunter2@proxy.example:3128"},
    ],
)
async def test_secrets_are_redacted_and_a_redacted_entry_is_refused(site, keys):
    await site.start(providers={"sky": site.sky(**keys)})
    stored = await site.call("PUT providers/copy", site.sky(**keys))
    listing = await site.call("GET providers")
    assert stored.status_code == 201 and "hunter2" not in stored.text + listing.text
    for shown in listing.json()["providers"]:
        assert keys.keys() <= shown.keys()
        assert "stands for a secret" in await site.says(f"PUT providers/{shown['name']}", shown)


@pytest.mark.parametrize("key", ["ca", "cert", "key"])
async def test_the_api_reads_no_file_of_the_server(site, tmp_path, key):
    await site.start()
    said = await site.says("PUT providers/sky", site.sky(tls={"cert": PEM, key: str(tmp_path / "a.pem")}))
    assert said.startswith(f"400 tls.{key}: the API does not read the server's files")
