"""Telling whether an edit could change a run's result."""

import functools
import hashlib

from blockflow.core.errors import InputError
from blockflow.editor.editing.write_back import mapping
from blockflow.language.text.yaml_reader import parse_yaml


@functools.lru_cache(maxsize=64)
def meaning_of(text: str) -> str:
    """A digest of all that a diagram's text says, but for its positions and comments."""
    try:
        said = repr({key: value for key, value in mapping(parse_yaml(text, "")).items() if key != "layout"})
    except InputError:
        said = text
    return hashlib.sha256(said.encode(errors="replace")).hexdigest()
