"""Every route of the editor's own server refuses a request without the token, the Host and the Origin."""

import asyncio
import json

import pytest
from starlette.routing import Mount

from blockflow.editor.gate import MOST_BYTES, Gate
from blockflow.editor.server import application

HOST, TOKEN = "127.0.0.1:8123", "secret"


@pytest.fixture
def app(editor):
    return application(editor.workspace, supervisor=None)


def call(app, method, path, token=TOKEN, body=b"", **changes):
    """Straight into the application, with no socket. It gives the status, headers and body."""
    headers = {"host": HOST, "origin": f"http://{HOST}", "content-length": str(len(body))} | changes
    pairs = [(name.encode(), value.encode()) for name, value in headers.items() if value is not None]
    scope = {
        "type": "http",
        "method": method,
        "path": f"/{token}{path}",
        "query_string": b"",
        "headers": pairs,
    }
    sent = []

    async def receive():
        return {"type": "http.request", "body": body}

    async def send(message):
        sent.append(message)

    asyncio.run(Gate(app, HOST, TOKEN)(scope | {"asgi": {"spec_version": "2.4"}}, receive, send))
    return sent[0]["status"], dict(sent[0]["headers"]), b"".join(each.get("body", b"") for each in sent)


def routes(app):
    for route in app.routes:
        if isinstance(route, Mount):
            yield from [("GET", f"{route.path}/"), ("GET", f"{route.path}/main.js")]
        else:
            yield from ((method, route.path.format(name="pendulum")) for method in route.methods - {"HEAD"})


def test_every_route_is_behind_the_gate(app):
    listed = list(routes(app))
    assert {("POST", "/api/save"), ("POST", "/api/run"), ("GET", "/plotly.js"), ("GET", "/")} <= set(listed)
    for method, path in listed:
        status, headers, _ = call(app, method, path)
        assert status == (200 if method == "GET" else 400), path
        assert b"default-src 'none'; script-src 'self';" in headers[b"content-security-policy"]
        wrong = [{"token": token} for token in ("", "secre", "secrets", "é")]
        wrong += [{"host": host} for host in (None, "localhost:8123", "127.0.0.1:8124")]
        wrong += [{"origin": origin} for origin in ("null", "http://127.0.0.1:8124", f"https://{HOST}")]
        for change in wrong + [{"origin": None}] * (method == "POST"):
            assert call(app, method, path, **change)[0] == 403, (path, change)
        assert call(app, method, path, **{"content-length": str(MOST_BYTES + 1)})[0] == 413
        assert call(app, method, path, **{"transfer-encoding": "chunked"})[0] == 411


def test_only_the_pages_own_files_are_served(app):
    assert call(app, "GET", "/../server.py")[0] == call(app, "GET", "/gallery/nothing.svg")[0] == 404


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("[1]", 400, "not a JSON object"),
        ('{"at": {}, "edit": {"op": "fly"}}', 400, "malformed"),
        ('{"at": {}, "edit": {"op": "remove", "blocks": ["plnt"]}}', 422, "plant"),
    ],
)
def test_a_bad_request_is_explained(app, editor, body, status, words):
    answer = call(app, "POST", "/api/edit", body=body.encode())
    assert answer[0] == status
    assert words in json.loads(answer[2])["error"]
    assert not editor.view()["isUnsaved"]
