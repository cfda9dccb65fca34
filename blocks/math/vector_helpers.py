"""Small helpers for block functions, each quick on both engines."""

from blockflow import Array
from blockflow.jit import compiled_as, kernel

# Of a period: k·dt can fall a rounding error short of a time that is meant to be on a tick.
SLACK = 1e-6
# Of a threshold: a signal that is worked out from the time can miss it by this much.
ROUNDING = 4e-15


def clip(value: float, low: float, high: float) -> float:
    """NaN passes through, as it does not through a compiled min or max."""
    return low if value < low else high if value > high else value


@kernel(fastmath={"reassoc"})
def _add_in_any_order(total: float, term: float) -> float:
    """Lets a long sum go into vector lanes."""
    return total + term


def _row_times(matrix: Array, row: int, vector: Array) -> float:
    total = 0.0
    for j in range(len(vector)):
        total = _add_in_any_order(total, matrix[row, j] * vector[j])
    return total


def _multiply_in_loops(matrix: Array, vector: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = _row_times(matrix, i, vector)


@compiled_as(lambda: _multiply_in_loops)
def multiply(matrix: Array, vector: Array, out: Array) -> None:
    """out = matrix @ vector, where `out` is another array than `vector`."""
    matrix.dot(vector, out)


def _multiply_add_in_loops(matrix: Array, vector: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] += _row_times(matrix, i, vector)


@compiled_as(lambda: _multiply_add_in_loops)
def multiply_add(matrix: Array, vector: Array, out: Array) -> None:
    """out += matrix @ vector, where `out` is another array than `vector`."""
    out += matrix.dot(vector)


def _copy_in_loops(vector: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = vector[i]


@compiled_as(lambda: _copy_in_loops)
def copy(vector: Array, out: Array) -> None:
    out[...] = vector


def _shift_in_loops(vector: Array, line: Array) -> None:
    kept = len(line) - len(vector)
    for i in range(kept):
        line[i] = line[i + len(vector)]
    for i in range(len(vector)):
        line[kept + i] = vector[i]


@compiled_as(lambda: _shift_in_loops)
def shift_in(vector: Array, line: Array) -> None:
    """Put `vector` at the end of `line`, and push as much out at the front."""
    line[: -len(vector)] = line[len(vector) :]
    line[-len(vector) :] = vector
