"""A diagram's files, packed for a machine that has none of them."""

import io
import os
import shutil
import tempfile
import zipfile
from pathlib import Path, PurePosixPath

from blockflow.data.file_digests import every_file
from blockflow.diagram import Diagram, document_of, from_document
from blockflow.language.documents.document import Document
from blockflow.language.documents.file_parameters import locate
from blockflow.language.text.line_numbers import copy_map, place
from blockflow.language.text.yaml_writer import format_yaml
from blockflow.studies.cases import Case
from blockflow.studies.provenance import digest


def archive_name(case: Case) -> str:
    return f"blockflow-{digest(list(map(str, case.files)), case.contents)}"


def pack_files(case: Case) -> bytes:
    """A zip that keeps the files' places relative to each other, so that an import finds its neighbours."""
    files = {file: file.read_bytes() for file in every_file(case.files)}
    files |= _subsystems(document_of(case.diagram))
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for folder in filter(Path.is_dir, case.files):  # which may be empty
            archive.mkdir(_inside(folder))
        for file, data in files.items():
            archive.writestr(_inside(file), data)
    return content.getvalue()


def portable(case: Case) -> Diagram:
    """The diagram, with paths that lead into its archive."""
    document, name = _without_variants(document_of(case.diagram)), archive_name(case)
    tree = document.standalone(lambda path: f"{name}/{_inside(path.resolve())}")
    return from_document(Document(copy_map(tree), PurePosixPath()))  # type: ignore[arg-type]


def deliver(diagram: Diagram, name: str, content: bytes, folder: Path) -> None:
    """Unpack the archive in `folder`, unless that is done, and point the portable diagram there."""
    if not (folder / name).exists():
        draft = Path(tempfile.mkdtemp(dir=folder))
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            archive.extractall(draft)
        try:
            draft.rename(folder / name)
        except OSError:  # another run was quicker
            shutil.rmtree(draft)
    document_of(diagram).folder = folder


def _subsystems(document: Document) -> dict[Path, bytes]:
    """Each subsystem's file, with every path in it made relative."""
    found: dict[Path, bytes] = {}
    for entry in document.tree["blocks"].values():
        if entry["type"] == "Subsystem":
            file = locate(entry["file"], document.folder, place(entry, "file")).resolve()
            if file not in found:
                inner = _without_variants(Document.read(file))
                found |= {file: _relative_text(inner), **_subsystems(inner)}
    return found


def _relative_text(document: Document) -> bytes:
    def relative(path: Path) -> str:
        return Path(os.path.relpath(_inside(path.resolve()), _inside(document.folder))).as_posix()

    return format_yaml(document.standalone(relative)).encode()


def _without_variants(document: Document) -> Document:
    copy = document.copy()
    copy.tree["variants"].clear()
    return copy


def _inside(path: Path) -> str:
    drive = "".join(filter(str.isalnum, path.drive))
    return PurePosixPath(drive, *path.parts[1:]).as_posix()
