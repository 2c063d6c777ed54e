"""Who may call: API keys, and without them, no foreign web page."""

import hashlib
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers

from ugrid_protocol import InvalidProblem

from .refusals import Refused
from .settings import ServiceSettings

ANONYMOUS = "anonymous"


def _digest(key: str) -> bytes:
    return hashlib.sha256(b"ugrid owner " + key.encode(errors="replace")).digest()


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def require_safe_binding(settings: ServiceSettings) -> None:
    address = _address(settings.host)
    local = address.is_loopback if address else settings.host == "localhost"
    if not (local or settings.api_keys or settings.allow_anonymous):
        raise InvalidProblem(
            "--host",
            "reaches beyond this machine, and no API key is set",
            "Set UGRID_API_KEYS, or pass --allow-anonymous to let in everyone who can reach the port.",
        )


class Access:
    def __init__(self, settings: ServiceSettings) -> None:
        self._digests = [_digest(key.get_secret_value()) for key in settings.api_keys]
        self._hosts = {"localhost", settings.host.lower(), *(host.lower() for host in settings.allowed_hosts)}

    def owner(self, headers: Headers) -> str:
        """The name under which this caller's jobs are kept. It does not reveal the key."""
        if not self._digests:
            self._refuse_foreign_pages(headers)
            return ANONYMOUS
        scheme, _, key = headers.get("authorization", "").partition(" ")
        offered = _digest(key.strip())
        matches = [hmac.compare_digest(offered, digest) for digest in self._digests]  # all, in constant time
        if scheme.lower() != "bearer" or not any(matches):
            cause = "holds no valid API key" if scheme else "is missing"
            fix = "Send 'Authorization: Bearer KEY', or set UGRID_API_KEY for the SDK."
            raise Refused(401, "unauthorized", "Authorization", cause, fix, {"WWW-Authenticate": "Bearer"})
        return offered.hex()[:32]

    def _refuse_foreign_pages(self, headers: Headers) -> None:
        """A page elsewhere shows itself by Origin. One that rebinds its own name to this address shows by Host."""
        host = headers.get("host", "").lower()
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            name = ""
        if name not in self._hosts and not _address(name):
            fix = "Use its IP address, add the name to UGRID_ALLOWED_HOSTS, or set an API key."
            raise Refused(403, "foreign_host", "Host", "is not a name of this service", fix)
        origin = headers.get("origin", f"http://{host}").lower()
        foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if origin not in (f"http://{host}", f"https://{host}") or foreign:
            raise Refused(403, "foreign_origin", "Origin", "is another site", "Use this service's own page.")
