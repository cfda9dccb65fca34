"""`blockflow edit`."""

import contextlib
import sys
import threading
import webbrowser
from pathlib import Path
from typing import Annotated

import typer

from blockflow.cli.terminal import stdout_to_stderr
from blockflow.core.errors import InputError, Where


def edit(
    source: Annotated[
        str,
        typer.Argument(
            metavar="DIAGRAM", help="A YAML file, which may be new, or a bundled diagram to edit a copy of."
        ),
    ],
    port: Annotated[
        int,
        typer.Option(
            min=0, max=65535, metavar="N", help="The port. The default is any free one.", show_default=False
        ),
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Draw, run and tune a diagram in the browser."""
    from blockflow.diagram import bundled_diagrams
    from blockflow.editor.editor_session import EditorSession, Viewpoint
    from blockflow.editor.server import listening
    from blockflow.editor.workspace import Workspace

    path = Path(source)
    if not path.name or source.endswith(("/", "\\")) or (path.is_dir() and source not in bundled_diagrams()):
        raise InputError("This is a folder. Name a diagram file in it.", Where(source))
    is_bare_name = not path.suffix and not path.is_file()
    workspace = Workspace(path.with_suffix(".yaml") if is_bare_name else path)
    with listening(workspace, port) as (address, serve):
        if is_bare_name and source in bundled_diagrams():
            EditorSession(workspace).start(Viewpoint(), source)
        print(address, flush=True)
        print(f"Editing {workspace.root.path.name}. Press Ctrl-C to end.", file=sys.stderr)
        if not no_browser:  # in a thread, since a browser in the terminal holds the call until it quits
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        with contextlib.suppress(KeyboardInterrupt), stdout_to_stderr():
            serve()
    if any(buffer.is_unsaved for buffer in workspace.buffers.values()):
        print("Some edits are not saved. They come back when you edit this diagram again.", file=sys.stderr)
