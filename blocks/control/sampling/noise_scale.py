"""How widely the automatic sampler searches on each input. None of it depends on the user's units."""

import numpy as np

from blockflow import Array, Context

# Bounds such as ±1e6, written to mean none, are this many times as wide as any input that would be worth its cost.
_MEANT_AS_NONE = 100


class NoiseScale:
    def __init__(self, c: Context) -> None:
        self._c, self._weights = c, (c.R + c.R_du).diagonal()
        self._is_quadratic = bool(c.weights.any() and not c.stages.functions)
        told, self._half_ranges = c.model.input_range, (c.u_max - c.u_min) / 2
        self._told = np.full(len(c.u), np.inf) if told is None else (told[1] - told[0]) / 2
        self._fastest = len(c.plan) * np.maximum(-c.limits[2], c.limits[3])
        self._by_ranges = np.minimum(
            np.where(self._half_ranges < np.inf, self._half_ranges, self._told), self._fastest
        )
        # The cost of the error from which on each input's bounds tell its scale, and from which on the search is
        # settled.
        self._telling_errors = (
            self._weights * np.nan_to_num(self._half_ranges, posinf=0) ** 2 / (3 * _MEANT_AS_NONE) ** 2
        )
        is_known = np.isfinite(np.minimum(self._half_ranges, self._told)).all()
        self._least_error = self._telling_errors.max() * self._is_quadratic if is_known else np.inf

    def widest(self, references: Array) -> Array:
        """Half the range, by the bounds or by what the model was told, as far as the rate bounds allow.

        Where neither says, a quadratic cost can tell how large a change is worth trying.
        """
        c, reach = self._c, self._half_ranges
        if self._least_error <= c.largest_error:
            return self._by_ranges
        if self._is_quadratic:
            errors = np.concatenate([references, references.clip(c.y_min, c.y_max)]) - c.model.output
            worst = (errors @ c.weights * errors).sum(axis=-1).max()
            c.largest_error = np.fmax(c.largest_error, worst)
            reach = np.where(self._telling_errors > c.largest_error, np.inf, reach)
        reach = np.where(reach < np.inf, reach, self._told)
        if np.isinf(reach).any():
            guess = self._by_error(worst) if self._is_quadratic else np.full(len(reach), np.inf)
            guess = np.where(np.isfinite(guess), guess, self._by_weights())
            reach = np.where(reach < np.inf, reach, np.minimum(guess, self._half_ranges))
        return np.minimum(reach, self._fastest)

    def _by_weights(self) -> Array:
        """The last resort, which takes the output to be of size 1."""
        return 3 * np.sqrt(max(self._c.weights.max(), 1.0) / np.where(self._weights, self._weights, 1.0))

    def _by_error(self, worst: float) -> Array:
        """A few times the input that would cost as much as the present error.

        An input costs R, and also what its first effect on the output does, which is all that holds it where R is tiny.
        """
        c = self._c
        impulses = c.dynamics.linearize(c.plan, False).sensitivity[1:, :, 0]
        effects = (c.weights.sum(axis=0) / 2 @ impulses * impulses).sum(axis=1)
        first = effects[(effects > 0).argmax(axis=0), range(len(c.u))]
        return 3 * np.sqrt(worst / (self._weights + first)) + np.abs(c.plan - c.u_ref).max(axis=0)
