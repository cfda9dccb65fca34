"""Declaring parameters: their types, ranges, shapes and descriptions."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, WithJsonSchema
from pydantic.fields import FieldInfo

# A NumPy array of float64.
Array = NDArray[np.float64]
Shape = tuple[int | str, ...]


class ParameterError(ValueError):
    """Raised by a block about one of its parameters. The user sees it with the file and line of that parameter."""

    def __init__(self, parameter: str, message: str) -> None:
        super().__init__(parameter, message)
        self.parameter, self.message = parameter, message

    def __str__(self) -> str:
        return f"{self.parameter} {self.message}"


def parameter(
    default: Any = ...,
    description: str = "",
    *,
    shape: int | str | Shape = (),
    keep_diagonal: bool = False,
    **limits: Any,
) -> Any:
    """Declare a parameter; a default of `...` makes it required. `limits` are pydantic's: gt, ge, lt, le and so on.

    `shape` is in numbers or the block's named widths. A scalar then fills a vector, and a scalar or a vector
    fills the diagonal of a square matrix. With `keep_diagonal`, the block gets such a matrix as just that vector.
    """
    dimensions = list(shape) if isinstance(shape, tuple) else [shape]
    extra: Any = {"shape": dimensions} if dimensions else None
    extra = {**extra, "keep_diagonal": True} if keep_diagonal else extra
    return Field(default, description=description, json_schema_extra=extra, **limits)


def declared_shape(field: FieldInfo) -> Shape:
    extra: Any = field.json_schema_extra
    return tuple(extra["shape"]) if isinstance(extra, dict) and "shape" in extra else ()


def stored_shape(field: FieldInfo, value: Array) -> Shape:
    extra: Any = field.json_schema_extra
    return declared_shape(field)[: 1 if value.ndim < 2 and "keep_diagonal" in (extra or ()) else None]


def sizes_given(value: Array, shape: Shape) -> tuple[int, ...]:
    """The size that `value` gives each dimension of `shape`. A scalar gives none."""
    return value.shape * 2 if value.ndim == 1 and len(shape) == 2 else value.shape


def expand(value: Array, shape: Shape, widths: Mapping[str, int]) -> Array:
    sizes = [widths[size] if isinstance(size, str) else size for size in shape]
    if len(sizes) == 2 and value.ndim < 2:
        return np.eye(sizes[0], sizes[1]) * value
    return np.broadcast_to(value, sizes).copy()


def _numbers(value: Any, most_dimensions: int, wanted: str) -> Array:
    try:
        array = np.array(value)
    except ValueError:
        raise ValueError(f"must be {wanted}, with rows of equal length") from None
    if array.dtype.kind not in "iuf" or array.ndim > most_dimensions or array.size == 0:
        raise ValueError(f"must be {wanted}")
    if np.isnan(array).any():
        raise ValueError("must not hold NaN")
    array = array.astype(np.float64)
    array.flags.writeable = False
    return array


def _bound(value: Any) -> Array:
    return _numbers(value, 1, "a number or a list of numbers, with inf or -inf for no bound")


def _finite(array: Array) -> Array:
    if not np.isfinite(array).all():
        raise ValueError("must be finite")
    return array


def _vector(value: Any) -> Array:
    return _finite(_numbers(value, 1, "a number or a list of numbers"))


def _matrix(value: Any) -> Array:
    return _finite(_numbers(value, 2, "a number, a list of numbers or a list of rows"))


def _symmetric(value: Any, definite: bool) -> Array:
    array = _matrix(value)
    if array.ndim == 2 and (array.shape[0] != array.shape[1] or not np.allclose(array, array.T, atol=0)):
        raise ValueError("must be a symmetric square matrix")
    eigenvalues: NDArray[Any] = array
    scaled = eigenvalues
    if array.ndim == 2:  # The verdict must not depend on the units of the rows.
        sizes = np.sqrt(np.where(array.diagonal() > 0, array.diagonal(), np.abs(array).max() or 1))
        eigenvalues, scaled = np.linalg.eigvalsh(array), np.linalg.eigvalsh(array / np.outer(sizes, sizes))
    least = eigenvalues.min()
    if scaled.min() <= 0 if definite else least < -1e-12 * np.abs(eigenvalues).max():
        wanted = "positive definite" if definite else "positive semidefinite"
        remedy = ". For next to none, give a small value such as 1e-6" if least == 0 else ""
        found = "its smallest eigenvalue is" if array.ndim else "it is"
        raise ValueError(f"must be {wanted}, but {found} {least:.4g}{remedy}")
    return array


_NUMBER = {"type": "number"}
_ROW = {"type": "array", "items": _NUMBER}
_VECTOR_SCHEMA = WithJsonSchema({"anyOf": [_NUMBER, _ROW]})
_MATRIX_SCHEMA = WithJsonSchema({"anyOf": [_NUMBER, _ROW, {"type": "array", "items": _ROW}]})

# A parameter that takes a finite number or a list of them.
Vector = Annotated[Array, PlainValidator(_vector), _VECTOR_SCHEMA]
# A Vector whose entries may be infinite, to mean no bound.
Bound = Annotated[Array, PlainValidator(_bound), _VECTOR_SCHEMA]
# A parameter that takes a finite number, a list or a list of rows.
Matrix = Annotated[Array, PlainValidator(_matrix), _MATRIX_SCHEMA]
# A Matrix that must be symmetric and positive definite.
Definite = Annotated[Array, PlainValidator(lambda value: _symmetric(value, True)), _MATRIX_SCHEMA]
# A Matrix that must be symmetric and positive semidefinite.
Semidefinite = Annotated[Array, PlainValidator(lambda value: _symmetric(value, False)), _MATRIX_SCHEMA]
