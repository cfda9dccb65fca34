"""Functions from generated source text."""

import functools
import hashlib
import linecache
from collections.abc import Callable
from types import CodeType
from typing import Any


def define(source: str, **names: Any) -> Callable[..., Any]:
    """The function that `source` defines, with `names` as its globals.

    Never build `source` from a user's text: formulas go through `blockflow.Formula`, which emits its own.
    """
    code = _compile(source)
    namespace = {"__name__": __name__, **names}
    exec(code, namespace)
    return namespace[code.co_names[-1]]


@functools.lru_cache(maxsize=1024)
def _compile(source: str) -> CodeType:
    filename = f"<generated {hashlib.sha256(source.encode()).hexdigest()[:12]}>"
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    return compile(source, filename, "exec")
