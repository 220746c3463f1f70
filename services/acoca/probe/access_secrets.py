"""Replacement of the secrets that an `--access` file spells out, so that no draft shows one."""

from __future__ import annotations

import re
from typing import Any

from acoca.config.access import is_pem
from acoca.probe.quoting import one_line, words

_ONLY_VARIABLES = re.compile(r"((Bearer|Basic|Token) )?\$\{\w+\}")
_PUBLIC = re.compile(
    r"auth\.oauth2\.(client_id|client_auth|scope|username|extra\.(audience|resource))"
    r"|auth\.login\.(token|header|scheme|lifetime|body\.(user|username|email))|redirects_to\.\d+|tls\.(ca|cert)"
)
_URLS = ("proxy", "auth.oauth2.token_url", "auth.login.url")
_SPELT_IN_URL = re.compile(r"(?<!\})@|=(?!\$\{)")


def without_access_secrets(value: Any, variables: dict[str, str], keys: tuple[str, ...] = ()) -> Any:
    """A text is a secret unless it is known not to be. `variables` gets the key that each stands for."""
    if isinstance(value, dict):
        written = {k: without_access_secrets(part, variables, (*keys, str(k))) for k, part in value.items()}
        if keys == ("auth", "basic") and value.get("password"):  # a user alone is an API key
            variables.pop("ACCESS_BASIC_USER", None)
            written["user"] = value["user"]
        return written
    if isinstance(value, list | tuple):
        return [without_access_secrets(part, variables, (*keys, str(n))) for n, part in enumerate(value)]
    key = ".".join(keys)
    if value is None or isinstance(value, bool) or not _is_secret(key, str(value)):
        return value
    name = "_".join(("access", *(word for part in keys[1:] or keys for word in words(part)))).upper()
    while name in variables:
        name += "_2"
    variables[name] = one_line(key)
    return f"${{{name}}}"


def _is_secret(key: str, text: str) -> bool:
    if not text or _ONLY_VARIABLES.fullmatch(text):
        return False
    if key in _URLS:
        return bool(_SPELT_IN_URL.search(text))
    if key == "tls.key":
        return is_pem(text)
    return "PRIVATE KEY" in text or not _PUBLIC.fullmatch(key)
