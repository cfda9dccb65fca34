"""Arithmetic written in a diagram. It is parsed against a list of what is allowed, and never passed to `eval`."""

from blockflow.language.expressions.formula import Formula
from blockflow.language.expressions.translation import Translator

__all__ = ["Formula", "Translator"]
