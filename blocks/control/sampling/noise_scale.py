"""How widely the automatic sampler searches on each input."""

import numpy as np

from blockflow import Array, Context


def fixed(c: Context) -> Array:
    return _reach(c, _by_weights(c))


def should_follow_error(c: Context) -> bool:
    """Where an input has no known range, a quadratic cost can tell how large a change is worth trying."""
    return bool(_is_quadratic(c) and np.isinf(_half_range(c)).any())


def following_error(c: Context, references: Array) -> Array:
    guess = _by_error(c, references)
    return _reach(c, guess) if np.isfinite(guess).all() else fixed(c)


def _reach(c: Context, guess: Array) -> Array:
    """The widest noise on each input: half its range, or else `guess`, as far as its rate bounds allow."""
    half_range, fastest = _half_range(c), np.maximum(-c.limits[2], c.limits[3])
    reach = np.where(np.isfinite(half_range), half_range, np.minimum(guess, (c.u_max - c.u_min) / 2))
    return np.maximum(np.minimum(reach, len(c.plan) * fastest), 1e-100)


def _half_range(c: Context) -> Array:
    """By the bounds, or else by what the model was told. It is infinite where neither says."""
    told, by_bounds = c.model.input_range, (c.u_max - c.u_min) / 2
    if _is_quadratic(c):  # bounds such as ±1e6, written to mean none, say nothing of the scale
        by_bounds[by_bounds > 100 * _by_weights(c)] = np.inf
    return by_bounds if told is None else np.where(np.isfinite(by_bounds), by_bounds, (told[1] - told[0]) / 2)


def _is_quadratic(c: Context) -> bool:
    return c.weights.any() and not c.stages.functions


def _by_weights(c: Context) -> Array:
    return 3 * np.sqrt(max(c.weights.max(), 1.0) / c.R.diagonal())


def _by_error(c: Context, references: Array) -> Array:
    """A few times the input that would cost as much as the present error, so that units do not matter.

    An input costs R, and also what its first effect on the output does, which is all that holds it where R is tiny.
    """
    errors = np.vstack([references, np.clip(references, c.y_min, c.y_max)]) - c.model.output
    worst = (errors @ c.weights * errors).sum(axis=-1).max()
    impulses = c.dynamics.linearize(c.plan, False).sensitivity[1:, :, 0]
    effects = (c.weights.sum(axis=0) / 2 @ impulses * impulses).sum(axis=1)
    first = effects[(effects > 0).argmax(axis=0), range(len(c.u))]
    return 3 * np.sqrt(worst / (c.R.diagonal() + first)) + np.abs(c.plan - c.u_ref).max(axis=0)
