"""Who may see the preview. A camera feed is private, even from other pages in the same browser."""

from __future__ import annotations

import errno
import ipaddress
import os
import re
import secrets
import socket
from dataclasses import dataclass

from aiohttp import web

from ..kernels.errors import OutputError, UsageError

PAGES = {"/": "page.html", "/view": "view.html"}  # A link on any site may lead to one.
_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?")


def listen(host: str, port: int, *, or_any_port: bool = False) -> socket.socket:
    if not 0 <= port <= 65535:
        raise UsageError(f"--port must be from 0 to 65535, not {port}.")
    host = host.strip("[]")
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, UnicodeError, TypeError) as error:
        code = getattr(error, "errno", None) or 0
        if code == errno.EADDRINUSE and or_any_port:
            return listen(host, 0)
        if code == errno.EADDRINUSE:
            raise OutputError(
                f"Port {port} is in use. Choose another --port, or 0 for any free one."
            ) from error
        cause = os.strerror(code) if code > 0 else "unknown name"
        raise OutputError(
            f"Cannot listen on {host} port {port} ({cause}). "
            "Give one of this machine's addresses as --host, and a --port above 1023."
        ) from error


@dataclass(frozen=True)
class Access:
    url: str  # Of the page, with the token if there is one.
    names: frozenset[str]  # Besides addresses, what the Host header may say.
    token: str | None
    cookie: str

    @classmethod
    def at(cls, host: str, address: str, port: int) -> Access:
        """For a socket that was asked for `host`, and is bound to `address`."""
        bound = ipaddress.ip_address(address)
        names = {"localhost", host.lower()}
        shown = f"[{address}]" if bound.version == 6 else address
        token = None if bound.is_loopback else secrets.token_urlsafe(24)
        if token:
            machine = socket.gethostname().lower()
            names |= {machine, f"{machine.partition('.')[0]}.local"}
            shown = machine if bound.is_unspecified else shown
        url = f"http://{shown}:{port}/" + (f"?token={token}" if token else "")
        return cls(url, frozenset(names), token, f"tonestream-{port}")

    def refusal(self, request: web.Request) -> str | None:
        host = request.headers.get("Host", "").lower()
        if not self._is_ours(host):
            return "This host name is not the preview's. Use the address that tonestream printed."
        is_visit = request.path in PAGES and request.headers.get("Sec-Fetch-Dest") == "document"
        # An <img> on another site sends no Origin, but the browser still says where it comes from.
        is_foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        origin = request.headers.get("Origin", f"http://{host}").lower()
        if origin != f"http://{host}" or (is_foreign and not is_visit):
            return "Other sites may not use the preview."
        if self.token and not self._has_token(request, self.token):
            return "The token is missing or wrong. Use the whole address that tonestream printed."
        return None

    def _is_ours(self, host: str) -> bool:
        """A name that we do not know may be a stranger's, pointed at this machine (DNS rebinding)."""
        match = _HOST_HEADER.fullmatch(host)
        name = match[1] or match[2] if match else ""
        try:
            return ipaddress.ip_address(name).is_loopback or self.token is not None
        except ValueError:
            return bool(name) and name in self.names

    def _has_token(self, request: web.Request, token: str) -> bool:
        offered = (
            request.query.get("token", ""),
            request.cookies.get(self.cookie, ""),
            request.headers.get("Authorization", "").removeprefix("Bearer "),
        )
        return any(each.isascii() and secrets.compare_digest(each, token) for each in offered)
