"""The one check that every request passes before it reaches a route."""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from blockflow.core import limits

# The text pane sends two texts of a diagram, and JSON makes them a little longer.
MOST_BYTES = 3 * limits.FILE_BYTES

_HEADERS = {
    # plotly.js writes style sheets, and makes its pictures for download as blobs.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Gate:
    """The token is the first part of every path. A cookie would also go to all other ports of this machine.

    The Host stops a web site that has pointed its own name at this machine, and the Origin any other page.
    """

    def __init__(self, app: ASGIApp, host: str, token: str) -> None:
        self.app, self._host, self._token = app, host, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] != "http":
            await send({"type": "websocket.close"})
        elif refusal := self._refusal(scope):
            await refusal(scope, receive, send_with_headers)
        else:
            await self.app({**scope, "root_path": f"/{self._token}"}, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        headers, only_reads = Headers(scope=scope), scope["method"] in ("GET", "HEAD")
        token = scope["path"].removeprefix("/").partition("/")[0]
        # A browser sends no Origin when it only reads from a page's own server.
        origins = ([f"http://{self._host}"], *[list[str]()] * only_reads)
        if (
            not secrets.compare_digest(token.encode(errors="replace"), self._token.encode())
            or headers.getlist("host") != [self._host]
            or headers.getlist("origin") not in origins
        ):
            return PlainTextResponse("Open the editor by the address that `blockflow edit` printed.", 403)
        if "transfer-encoding" in headers:
            return PlainTextResponse("A request must state its length.", 411)
        if int(headers.get("content-length", 0)) > MOST_BYTES:
            return PlainTextResponse("This request is too large.", 413)
        return None
