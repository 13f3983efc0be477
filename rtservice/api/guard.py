"""Who may ask, and how much. It stands before every route, the WebSocket too."""

import ipaddress
import secrets
import socket
import time
from urllib.parse import parse_qs, urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hardware_adapters.transport.endpoint import is_loopback
from rtservice.config import ServerSettings

MOST_BODY_BYTES = 64 << 10
MOST_TEMPLATE_BYTES = 32 << 20
MOST_CHANGES_PER_S, MOST_CHANGES_AT_ONCE = 50, 500
STOP_PATH, TEMPLATES_PATH = "/api/stimulation/stop", "/api/templates"
_READS = ("GET", "HEAD", "OPTIONS")
_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-cache",
}


class Guard:
    def __init__(self, app: ASGIApp, server: ServerSettings, token: str) -> None:
        self._app, self._token = app, token
        self._local = is_loopback(server.host)
        own_names = () if self._local else (socket.gethostname(),)
        self._names = {name.lower() for name in ("localhost", server.host, *server.names, *own_names)}
        self._allowance, self._allowance_s = float(MOST_CHANGES_AT_ONCE), time.monotonic()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = None if scope["type"] == "lifespan" else self._refusal(scope, Headers(scope=scope))
        if refusal is None:
            await self._app(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            status, detail = refusal
            headers = {"www-authenticate": "Bearer"} if status == 401 else None
            await JSONResponse({"detail": detail}, status, headers)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope, headers: Headers) -> tuple[int, str] | None:
        host, path = headers.get("host", ""), scope["path"]
        changes = scope.get("method", "GET") not in _READS
        if not self._is_our_name(host):
            return 403, "This service does not go by that host name: list it in server.names."
        if headers.get("origin", f"http://{host}") not in (f"http://{host}", f"https://{host}"):
            return 403, "Requests from other sites' pages are refused."
        holds_data = path.startswith(("/api/", "/metrics"))
        needs_token = (changes and scope["method"] in ("POST", "PUT")) or (holds_data and not self._local)
        if needs_token and not secrets.compare_digest(
            _token_of(scope, headers).encode(), self._token.encode()
        ):
            return 401, "This needs the token: open the whole address that the service printed."
        if not changes or path == STOP_PATH:
            return None
        if "transfer-encoding" in headers:
            return 411, "Give the length of the body."
        most_bytes = MOST_TEMPLATE_BYTES if path == TEMPLATES_PATH else MOST_BODY_BYTES
        if int(headers.get("content-length", 0)) > most_bytes:
            return 413, f"The body may be {most_bytes:,} bytes at most."
        if needs_token and not self._within_rate():
            return 429, f"More than {MOST_CHANGES_PER_S} changes a second are refused."
        return None

    def _is_our_name(self, host: str) -> bool:
        """A page elsewhere can point its own name at us, but not a bare address."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name).is_loopback or not self._local
        except ValueError:
            return False

    def _within_rate(self) -> bool:
        now_s = time.monotonic()
        earned = MOST_CHANGES_PER_S * (now_s - self._allowance_s)
        self._allowance, self._allowance_s = min(MOST_CHANGES_AT_ONCE, self._allowance + earned), now_s
        if self._allowance < 1:
            return False
        self._allowance -= 1
        return True


def _token_of(scope: Scope, headers: Headers) -> str:
    if scope["type"] == "websocket" and "authorization" not in headers:  # a browser cannot set it there
        return parse_qs(scope["query_string"].decode("latin-1")).get("token", [""])[0]
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token if scheme.lower() == "bearer" else ""
