"""What went wrong with a broker, in words that name no host, user or secret."""

from __future__ import annotations

import os
import socket
import ssl

from paho.mqtt.reasoncodes import ReasonCode

from acoca.domain.errors import ProvidersFailed

_UNSUPPORTED_VERSION = 132
_LOGIN_REFUSED = (134, 135)
_TAKEN_OVER = 142
_WRONG_HOST = (62, 64)  # OpenSSL's codes for a name, and for an address


class BrokerError(ProvidersFailed):
    """The connection could not be made, or has ended."""


class VersionRefused(BrokerError):
    """The broker does not speak this version of MQTT."""


def unreachable(error: Exception) -> BrokerError:
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _WRONG_HOST:
            return BrokerError("the broker's certificate is for another host name")
        return BrokerError(
            f"the broker's certificate is not trusted ({error.verify_message}); "
            "if its authority is private, give that in `tls.ca`"
        )
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        cause = str(getattr(error, "reason", None) or "connection closed").lower().replace("_", " ")
        return BrokerError(f"the TLS handshake failed ({cause}); check the port, and `tls.cert`")
    if isinstance(error, socket.gaierror | UnicodeError):
        return BrokerError("the broker's host name cannot be resolved")
    number = getattr(error, "errno", None)
    cause = os.strerror(number).lower() if number else "timed out"
    return BrokerError(f"the broker cannot be reached: {cause}")


def refused(reason: ReasonCode) -> BrokerError:
    if reason.value in _LOGIN_REFUSED:
        return BrokerError(f"the broker refused the login ({_words(reason)}); check the user and password")
    kind = VersionRefused if reason.value == _UNSUPPORTED_VERSION else BrokerError
    return kind(f"the broker refused the connection ({_words(reason)})")


def subscription_refused(reason: ReasonCode) -> BrokerError:
    return BrokerError(
        f"the broker refused the subscription ({_words(reason)}); check what the user may read"
    )


def closed_at_once(*, is_tls: bool) -> BrokerError:
    advice = "it may want a client certificate, in `tls.cert`" if is_tls else "the port may need mqtts://"
    return BrokerError(f"the broker closed the connection before the login; {advice}")


def closed(reason: ReasonCode | None) -> BrokerError:
    """`reason` is the broker's, if it gave one."""
    if reason is None:
        return BrokerError("the connection to the broker was lost")
    advice = "; another client has the same `client_id`" if reason.value == _TAKEN_OVER else ""
    return BrokerError(f"the broker closed the connection ({_words(reason)}){advice}")


def _words(reason: ReasonCode) -> str:
    return str(reason).lower()
