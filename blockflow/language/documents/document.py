"""One diagram file: its top-level keys, and the files it refers to."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from blockflow.core import limits
from blockflow.core.errors import InputError, Problems, Where, suggest
from blockflow.data.decoding import read_text
from blockflow.data.output_folder import relative_path
from blockflow.language.documents.access import unsaved_text
from blockflow.language.documents.file_parameters import Keys, locate, with_files
from blockflow.language.documents.params import Params
from blockflow.language.documents.registry import Registry
from blockflow.language.text.line_numbers import Map, Seq, brief, copy_map, copy_seq, place
from blockflow.language.text.yaml_reader import parse_yaml
from blockflow.language.text.yaml_writer import format_yaml

FORMAT = 1

SETTINGS = ("name", "dt", "steps", "duration", "time_unit", "seed")
MAPPINGS = ("params", "blocks", "variants", "layout")
LISTS = ("import", "inputs", "outputs", "wires")
KEYS = ("format", *SETTINGS, "import", "params", "inputs", "outputs", "blocks", "wires", "variants", "layout")


@dataclass
class Document:
    """`tree` and its sections are this document's own. What lies deeper may be shared, and is never changed.

    `problems` were found while reading, and are reported with all the others when the diagram is checked.
    """

    tree: Map
    folder: Path
    problems: Problems = field(default_factory=Problems)

    def __post_init__(self) -> None:
        self.tree = tree = copy_map(self.tree)
        for key in (*MAPPINGS, *LISTS):
            section = self._own_section(key)
            section.where = place(tree, key)
            tree.put(key, section, section.where)

    def _own_section(self, key: str) -> Map | Seq:
        """A copy of it. A blank section is empty, and one line of text is a list of one."""
        section = self.tree.get(key)
        if key in MAPPINGS and isinstance(section, dict):
            return copy_map(section)
        if key in LISTS and isinstance(section, list | str) and section:
            return copy_seq([section] if isinstance(section, str) else section)
        if section not in (None, "", [], {}):
            form = "a mapping of names to values" if key in MAPPINGS else "a list, with a dash on each line"
            self.problems.add(f"{key} must be {form}, not {brief(section)}.", place(self.tree, key))
        return Map() if key in MAPPINGS else Seq()

    @classmethod
    def read(cls, path: Path) -> "Document":
        text = unsaved_text(path)
        return cls.parse(read_text(path, max_bytes=limits.FILE_BYTES) if text is None else text, path)

    @classmethod
    def parse(cls, text: str, path: Path) -> "Document":
        problems = Problems()
        tree = parse_yaml(text, str(path), problems=problems)
        if not isinstance(tree, Map):
            needs = "A diagram needs dt, steps, blocks and wires; `blockflow new diagram` writes one."
            raise InputError(f"This file holds {brief(tree)}. {needs}", Where(str(path), 1))
        if tree.get("format", FORMAT) != FORMAT:
            message = f"This Blockflow reads format {FORMAT}, not {brief(tree['format'])}. Upgrade Blockflow."
            raise InputError(message, place(tree, "format"))
        for key in tree.keys() - KEYS:
            problems.add(f"A diagram has no key '{key}'. {suggest(key, KEYS)}", place(tree, key))
        return cls(tree, path.parent.absolute(), problems)

    def copy(self) -> "Document":
        return Document(self.tree, self.folder, Problems(self.problems))

    def registry(self, problems: Problems) -> Registry:
        registry, files = Registry(), self.tree["import"]
        for index, file in enumerate(files):
            with problems.gathering(place(files, index)):
                registry.load(locate(str(file), self.folder, place(files, index)))
        return registry

    def params(self, given: dict[str, Any] | None = None) -> Params:
        """The params, and `dt` with them."""
        written = copy_map(self.tree["params"])
        if "dt" in self.tree and "dt" not in written:
            written.put("dt", self.tree["dt"], place(self.tree, "dt"))
        return Params(written, given)

    def as_yaml(self, folder: Path) -> str:
        """The text of a copy in `folder`, with its paths relative to that."""
        return format_yaml(self.standalone(lambda file: relative_path(file, folder)))

    def standalone(self, rewrite: Callable[[Path], str], nested: bool = True) -> dict[str, Any]:
        """The tree for saving elsewhere: in the usual order, and with each file it refers to rewritten.

        Unless `nested`, the files within a parameter's list or mapping stay as written.
        """
        registry = self.registry(Problems())

        def path(container: Any, file: Any, keys: Keys) -> Any:
            if len(keys) > 1 and not nested:
                return file
            return rewrite(locate(str(file), self.folder, place(container, *keys), len(keys) > 1))

        def block(name: str, entry: Any) -> Any:
            try:
                kind = registry.find({**self.tree["blocks"].get(name, {}), **entry}["type"])
            except (InputError, KeyError, TypeError):  # not a block, or one that checking will refuse
                return entry
            return with_files(kind, dict(entry), functools.partial(path, entry))

        def blocks(section: Any) -> Any:
            if not isinstance(section, dict):  # a blank variant, or one that checking will refuse
                return section or {}
            return {name: block(name, entry) for name, entry in section.items()}

        tree = {
            **self.tree,
            "format": FORMAT,
            "import": [
                path(self.tree["import"], file, (index,)) for index, file in enumerate(self.tree["import"])
            ],
            "blocks": blocks(self.tree["blocks"]),
            "variants": {name: blocks(overlay) for name, overlay in self.tree["variants"].items()},
        }
        return {key: tree[key] for key in KEYS if tree.get(key) not in (None, [], {})}
