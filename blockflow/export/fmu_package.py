"""The library as an FMU for co-simulation."""

import hashlib
import uuid
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path

from blockflow.core.errors import InputError
from blockflow.export.targets import Target, Toolchain


def folder_for(target: Target, version: int) -> str:
    if target.fmi is None:
        raise InputError(f"An FMU needs an operating system, and {target.name} has none. Leave out --fmu.")
    return target.fmi[version - 2]


def pack(
    path: Path, version: int, objects: Sequence[Path], toolchain: Toolchain, render: Callable[..., str]
) -> None:
    """`render(template, **more)` fills in one of the templates."""
    target, digest = toolchain.target, hashlib.sha256(b"".join(part.read_bytes() for part in objects))
    settings = {"version": version, "token": f"{{{uuid.UUID(bytes=digest.digest()[:16])}}}"}
    source, binary = path.with_name("fmi.c"), path.with_name(f"binary{target.shared_suffix}")
    source.write_text(render("fmi.c", **settings), encoding="utf-8")
    toolchain.shared([toolchain.compile(source), *objects], binary)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("modelDescription.xml", render("modelDescription.xml", **settings))
        archive.write(binary, f"binaries/{folder_for(target, version)}/{path.stem}{target.shared_suffix}")
