"""Which of a diagram's params can be changed in an export as it runs, found by building it with other values.

One can if that changes no code, layout or state, and each number that it changes follows it in a straight line.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow.core.errors import InputError
from blockflow.core.parameters import Array
from blockflow.export.image import Image
from blockflow.export.stepper import Exported

# The multiples of a value that are tried, outward on either side. For a value of zero they count from zero.
_LADDERS = (2.0, 10.0, 1e3), (0.5, 0.1, 1e-3, 0.0, -1.0, -1e3)
_LADDERS_FROM_ZERO = (1.0, 1e3, 1e6), (-1.0, -1e3, -1e6)
_MOST_ENTRIES = 64


class Tunable(NamedTuple):
    """An entry of a param. Each of the `words` of the image changes by its slope times the entry's change."""

    param: str
    place: tuple[int, ...]
    value: float
    low: float
    high: float
    words: NDArray[np.intp]
    slopes: Array

    @property
    def name(self) -> str:
        return self.param + "".join(f"[{i}]" for i in self.place)


def image_of(exported: Exported) -> Image:
    return Image(exported.stepper.step, exported.arena.floats)


class Search:
    """`build` makes the export with some params set otherwise. `fixed` says why each of the other params is."""

    def __init__(
        self, exported: Exported, params: Mapping[str, Any], build: Callable[[dict[str, Any]], Exported]
    ) -> None:
        self._image, self._params, self._build = image_of(exported), params, build
        self._is_state = np.zeros(len(self._image.words), bool)
        for array in (exported.stepper.result, *(array for _, array in exported.arena.changing())):
            self._is_state[self._image.offset(array) // 8 :][: -(-array.nbytes // 8)] = True
        self.tunables, self.fixed = list[Tunable](), dict[str, str]()
        for entry in self._entries():
            found = self._try(entry)
            if isinstance(found, Tunable):
                self.tunables.append(found)
            elif found:
                self.fixed[entry.name] = found

    def _entries(self) -> Iterator[Tunable]:
        for name, given in self._params.items():
            values = np.asarray(given)
            if values.dtype.kind in "if" and values.size > _MOST_ENTRIES:
                self.fixed[name] = f"it has more than {_MOST_ENTRIES} entries"
            elif values.dtype.kind in "if":
                for index, value in np.ndenumerate(values.astype(float)):
                    yield Tunable(
                        name,
                        index,
                        float(value),
                        float(value),
                        float(value),
                        np.zeros(0, np.intp),
                        np.zeros(0),
                    )

    def _try(self, entry: Tunable) -> Tunable | str:
        """Or the reason why it is fixed, which is empty for one that the export does not use."""
        ladders = (
            np.array(_LADDERS_FROM_ZERO)
            if entry.value == 0
            else [entry.value * np.array(rungs) for rungs in _LADDERS]
        )
        firsts = ((rungs[0], self._change([(entry, rungs[0])])) for rungs in ladders)
        value, change = next(((value, change) for value, change in firsts if change is not None), (0.0, None))
        if change is None:
            return "it shapes the code, the memory or the initial state"
        if not change.any():
            return ""
        entry = entry._replace(
            words=np.flatnonzero(change), slopes=change[change != 0] / (value - entry.value)
        )
        held = [entry.value]
        for rungs in ladders:
            for rung in rungs:
                if not self._holds([(entry, rung)]):
                    break
                held.append(float(rung))
        if len(held) < 3:
            return "other numbers are worked out from it"
        entry = entry._replace(low=min(held), high=max(held))
        if not self._holds([(each, _elsewhere(each)) for each in (*self.tunables, entry)]):
            return "other numbers are worked out from it and another param"
        return entry

    def _holds(self, settings: list[tuple[Tunable, float]]) -> bool:
        change, expected = self._change(settings), np.zeros(len(self._is_state))
        for entry, value in settings:
            expected[entry.words] += entry.slopes * (value - entry.value)
        if change is None:
            return False
        at = np.flatnonzero((change != 0) | (expected != 0))
        sizes = np.abs(expected[at]) + np.abs(self._image.words[at].view(float))
        return bool((np.abs(change[at] - expected[at]) <= 1e-12 * sizes).all())

    def _change(self, settings: list[tuple[Tunable, float]]) -> Array | None:
        """Of each word, as a float. None where the values are not allowed, or change more than constant floats."""
        params = {entry.param: np.array(self._params[entry.param], float) for entry, _ in settings}
        for entry, value in settings:
            params[entry.param][entry.place] = value
        with contextlib.suppress(InputError):
            old, new = (
                self._image,
                image_of(self._build({name: value.tolist() for name, value in params.items()})),
            )
            if (new.units, new.pointers, len(new.words)) != (old.units, old.pointers, len(old.words)):
                return None
            change, at = np.zeros(len(old.words)), np.flatnonzero(old.words != new.words)
            both = np.array([old.words[at], new.words[at]]).view(float)
            change[at] = both[1] - both[0]
            # A whole number or a flag reads as a subnormal float.
            is_float = np.isfinite(both) & ((both == 0) | (np.abs(both) > 1e-290))
            return change if is_float.all() and not self._is_state[at].any() else None
        return None


def _elsewhere(entry: Tunable) -> float:
    """Another value within its range."""
    step = abs(entry.value) / 3 or 0.3
    return entry.value + step if entry.value + step <= entry.high else entry.value - step
