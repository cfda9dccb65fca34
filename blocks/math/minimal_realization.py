"""Removes the spare copies of an unstable pole that several entries of a transfer-function matrix share.

No controller can stabilise such a copy, so it would grow from rounding errors. Stable poles are left as they are, since
their copies do no harm, and a decision on rank could take a slow true mode for one.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from blockflow import Array
from blockflow.blocks.math.linear_system import System

# Rounding splits a triple root by about this share of its size.
_SAME_POLE = 1e-4
_RANK_TOLERANCE = 1e-9


def without_unstable_copies(system: System, dt: float | None) -> System:
    """`dt` is the sample period of a continuous-time system, and None for a discrete one."""
    for pole in _shared_poles(system, dt):
        part, rest = _split(system, pole, dt)
        if len((least := _minimal(part, pole)).A) < len(part.A):
            A, B, C = (
                linalg.block_diag(least.A, rest.A),
                np.vstack([least.B, rest.B]),
                np.hstack([least.C, rest.C]),
            )
            system = System(A, B, C, system.D)
    return system


def _is_near(value: complex, pole: complex, dt: float | None) -> bool:
    """To the pole or its conjugate, on the scale of its distance from that of an integrator."""
    scale = abs(pole) + 1e-6 / dt if dt else abs(pole - 1) + 1e-2
    return abs(complex(value.real, abs(value.imag)) - pole) <= _SAME_POLE * scale


def _shared_poles(system: System, dt: float | None) -> Iterator[complex]:
    poles = [
        pole for pole in np.linalg.eigvals(system.A) if (pole.real * dt if dt else abs(pole) - 1) > -1e-7
    ]
    while poles := [pole for pole in poles if pole.imag >= 0]:
        first, count = poles[0], len(poles)
        poles = [pole for pole in poles if not _is_near(pole, first, dt)]
        if count - len(poles) > 1:
            yield first


def _split(system: System, pole: complex, dt: float | None) -> tuple[System, System]:
    """Two systems whose sum is this one, of which the first has the modes at the pole."""
    A, (scales, _) = linalg.matrix_balance(system.A, permute=False, separate=True)
    T, Z, k = linalg.schur(A, sort=lambda real, imaginary: _is_near(complex(real, imaginary), pole, dt))
    B, C = Z.T @ (system.B / scales[:, None]), system.C * scales @ Z
    X = linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:]) if k < len(T) else np.zeros((k, 0))
    return (
        System(T[:k, :k], B[:k] - X @ B[k:], C[:, :k], system.D),
        System(T[k:, k:], B[k:], C[:, :k] @ X + C[:, k:], system.D),
    )


def _minimal(system: System, pole: complex) -> System:
    """By Ho and Kalman's method, with the units of the inputs, the outputs and the time taken out."""
    n, (outputs, inputs) = len(system.A), system.D.shape
    shift = pole.real * np.eye(n)
    rate = max(float(np.linalg.norm(system.A - shift, 2)), _SAME_POLE * abs(pole)) or 1.0
    powers = [np.linalg.matrix_power((system.A - shift) / rate, k) for k in range(2 * n)]
    markov = system.C @ np.array(powers) @ system.B
    rows = _sizes(markov, (0, 2))[:, None]
    columns = _sizes(markov / rows, (0, 1))
    markov = markov / rows / columns
    hankel, later = (np.block([[markov[i + j + k] for j in range(n)] for i in range(n)]) for k in (0, 1))
    U, values, V = np.linalg.svd(hankel)
    rank = min(max(int((values > _RANK_TOLERANCE * values[0]).sum()), 1), n)
    U, roots, V = U[:, :rank], np.sqrt(values[:rank] if values[0] else np.ones(rank)), V[:rank]
    A = rate * (U / roots).T @ later @ (V.T / roots) + shift[:rank, :rank]
    return System(
        A, (U / roots).T @ hankel[:, :inputs] * columns, rows * hankel[:outputs] @ (V.T / roots), system.D
    )


def _sizes(values: Array, axes: tuple[int, int]) -> Array:
    largest = np.abs(values).max(axis=axes)
    return np.where(largest > 0, largest, 1.0)
