"""The routes, and serving them on this machine alone."""

import contextlib
import functools
import gc
import json
import mimetypes
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import uvicorn
from pydantic import ValidationError, validate_call
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from blockflow.core.errors import InputError
from blockflow.diagram import bundled_diagrams
from blockflow.editor.editing.edits import Edit
from blockflow.editor.editor_session import EditorSession, Viewpoint
from blockflow.editor.examples import thumbnail
from blockflow.editor.gate import Gate
from blockflow.editor.running.orders import Control, Work
from blockflow.editor.running.supervisor import Supervisor
from blockflow.editor.workspace import Workspace
from blockflow.language.documents.wire_syntax import End
from blockflow.views.interactive_plots import plotly_script

_LOOPBACK = "127.0.0.1"
_SECONDS_BETWEEN_LOOKS = 0.5
_SESSION_REQUESTS = (
    "view",
    "catalogue",
    "edit",
    "write",
    "copy",
    "start",
    "undo",
    "redo",
    "save",
    "resolve",
    "trust",
)


def application(workspace: Workspace, supervisor: Supervisor) -> Starlette:
    """Each request is a POST to api/NAME, whose JSON holds the arguments of the function of that name."""
    session, lock, last_look = EditorSession(workspace), threading.Lock(), 0.0

    def in_turn(request: Callable[..., Any]) -> Callable[..., Any]:
        checked = validate_call(request)

        def answer(**arguments: Any) -> Any:
            with lock:
                workspace.look()
                return checked(**arguments) or session.view(Viewpoint.model_validate(arguments["at"]))

        return answer

    def run(at: Viewpoint, work: Work) -> dict[str, int]:
        return {"job": supervisor.start(workspace, work)}

    def tune(at: Viewpoint, edit: Edit, gesture: str, work: Work) -> None:
        """A slider's edit, whose run begins while the view is still being made."""
        session.make(at, edit, gesture)
        supervisor.start(workspace, work)

    def news(serial: int) -> dict[str, Any]:
        """The page asks again as soon as it has an answer, which is what keeps an eye on the disk."""
        nonlocal last_look
        serial, frame = supervisor.news(serial, _SECONDS_BETWEEN_LOOKS)
        if time.monotonic() > last_look + _SECONDS_BETWEEN_LOOKS and lock.acquire(blocking=False):
            try:
                workspace.look()
                last_look = time.monotonic()
            finally:
                lock.release()
        return {"revision": workspace.revision, "serial": serial, "frame": frame}

    def signal(output: End, inside: list[str]) -> dict[str, Any]:
        return {"figure": supervisor.signal(output, inside)}

    def control(order: Control) -> dict[str, Any]:
        supervisor.control(order)
        return {}

    requests = {name: in_turn(getattr(session, name)) for name in _SESSION_REQUESTS}
    requests |= {"run": in_turn(run), "tune": in_turn(tune)}
    requests |= {request.__name__: validate_call(request) for request in (news, signal, control)}
    mimetypes.add_type("text/javascript", ".js")  # Windows may have it as plain text, which no browser runs.
    return Starlette(
        routes=[
            *(
                Route(f"/api/{name}", _endpoint(request), methods=["POST"])
                for name, request in requests.items()
            ),
            Route("/plotly.js", lambda _: Response(plotly_script(), media_type="text/javascript")),
            Route("/gallery/{name}.svg", _thumbnail),
            Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
        ]
    )


def _thumbnail(request: Request) -> Response:
    path = bundled_diagrams().get(request.path_params["name"])
    return Response(thumbnail(path), media_type="image/svg+xml") if path else Response(status_code=404)


def _endpoint(answer: Callable[..., Any]) -> Callable[[Request], Any]:
    async def endpoint(request: Request) -> Response:
        try:
            arguments = json.loads(await request.body())
            json.dumps(arguments, ensure_ascii=False).encode()  # which refuses half of a surrogate pair
            call = functools.partial(answer, **arguments)
        except (ValueError, TypeError, RecursionError):
            return JSONResponse({"error": "The request is not a JSON object of valid text."}, 400)
        try:
            return JSONResponse(await run_in_threadpool(call))
        except ValidationError as error:
            return JSONResponse({"error": f"The request is malformed: {error}"}, 400)
        except InputError as error:
            message, where = error.problems[0]
            place = (
                f"{Path(where.source).name}{f':{where.line}' * bool(where.line)}: "
                if where and where.source
                else ""
            )
            return JSONResponse({"error": place + message}, 422)

    return endpoint


@contextlib.contextmanager
def listening(workspace: Workspace, port: int) -> Iterator[tuple[str, Callable[[], None]]]:
    """Gives the address, at which connections already queue, and a function that serves them until Ctrl-C."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {error.strerror}. Choose another, or leave out --port."
        ) from None
    # asyncio sets this only on sockets of its own making. Without it, each reply waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with listener, contextlib.closing(Supervisor()) as supervisor:
        # A browser leaves out the port where it is the usual one.
        host, token = (
            f"{_LOOPBACK}:{listener.getsockname()[1]}".removesuffix(":80"),
            secrets.token_urlsafe(24),
        )
        app = Gate(application(workspace, supervisor), host, token)
        config = uvicorn.Config(app, log_level="warning", lifespan="off", ws="none", proxy_headers=False)
        gc.freeze()  # or else a collection among the imported objects would now and then hold up a slider
        yield f"http://{host}/{token}/", lambda: uvicorn.Server(config).run([listener])
