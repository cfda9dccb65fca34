"""Bayesian linear regression on the running sums: how well a prior explains them, and the weights it gives.

With the prior's standard deviations D on the regressors in use, the sums of products G and the noise's variance
σ², all rests on the Cholesky factor C of I + D G D / σ². No pivot of that is below 1, however little the
data say.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.online import constants
from blockflow.jit import kernel, scratch

# σ² is kept above this share of the largest sum, so that rounding in the sums cannot pass for evidence.
_RESOLUTION = 1e-13


class Posterior(NamedTuple):
    """A prior, and room for what `condition` makes of it. `used` begins with the regressors in use."""

    mean: Array
    sd: Array
    used: NDArray[np.intp]
    root: Array  # C, with the reciprocals of its diagonal
    pull: Array  # C⁻¹ D Xᵀ (y - X mean) / σ²


def blank_posterior(regressors: int) -> Posterior:
    return Posterior(
        np.zeros(regressors),
        np.zeros(regressors),
        np.zeros(regressors, np.intp),
        np.zeros((regressors, regressors)),
        np.zeros(regressors),
    )


def _parts(posterior: Posterior) -> tuple[Array, Array, NDArray[np.intp], Array, Array]:
    return posterior.mean, posterior.sd, posterior.used, posterior.root, posterior.pull


@kernel(fastmath=True)
def condition(
    posterior: Posterior, products: Array, target: int, variance: float, samples: float
) -> tuple[int, float, float]:
    """Returns the count of regressors in use, the misfit in units of σ², and the negative log of the evidence."""
    mean, sd, used, root, pull = _parts(posterior)
    first, count = len(products) - len(mean), 0
    squares = largest = products[target, target]
    for term in range(len(mean)):
        if sd[term] > 0:
            used[count], pull[count] = term, products[first + term, target]
            largest = max(largest, (sd[term] ** 2 + mean[term] ** 2) * products[first + term, first + term])
            count += 1
    variance = max(variance, _RESOLUTION * largest)

    for b in range(count):
        if mean[used[b]] != 0:
            squares -= mean[used[b]] * products[first + used[b], target]
            for a in range(count):
                pull[a] -= mean[used[b]] * products[first + used[max(a, b)], first + used[min(a, b)]]
    for a in range(count):
        squares -= mean[used[a]] * pull[a]

    misfit, log_determinant = squares / variance, 0.0
    for a in range(count):
        scale = sd[used[a]] / variance
        for b in range(a + 1):
            rest = products[first + used[a], first + used[b]] * scale * sd[used[b]]
            for k in range(b):
                rest -= root[a, k] * root[b, k]
            if b < a:
                root[a, b] = rest * root[b, b]
            else:
                pivot = 1 + max(rest, 0.0)
                root[a, a] = 1 / math.sqrt(pivot)
                log_determinant += math.log(pivot)
        pull[a] *= scale
        substitute(root, pull, a)
        misfit -= pull[a] ** 2
    misfit = max(misfit, 1e-9)
    return count, misfit, (misfit + log_determinant + samples * math.log(variance)) / 2


def substitute(root: Array, vector: Array, row: int) -> None:
    """One row of vector ← C⁻¹ vector, after those before it."""
    rest = vector[row]
    for k in range(row):
        rest -= root[row, k] * vector[k]
    vector[row] = rest * root[row, row]


@kernel(fastmath=True)
def solve(posterior: Posterior, count: int, deviates: Array, weights: Array) -> None:
    """The posterior's mean where the deviates are zero, and a draw from it where they are standard normal."""
    mean, sd, used, root, pull = _parts(posterior)
    whitened = scratch(count, np.float64)
    for term in range(len(mean)):
        weights[term] = mean[term]
    for a in range(count - 1, -1, -1):
        rest = pull[a] + deviates[a]
        for b in range(a + 1, count):
            rest -= root[b, a] * whitened[b]
        whitened[a] = rest * root[a, a]
        weights[used[a]] += sd[used[a]] * whitened[a]


@kernel(fastmath=True)
def variance_of(posterior: Posterior, count: int, combination: Array) -> float:
    """The posterior variance of combination @ weights."""
    whitened, total = scratch(count, np.float64), 0.0
    for a in range(count):
        whitened[a] = combination[posterior.used[a]] * posterior.sd[posterior.used[a]]
        substitute(posterior.root, whitened, a)
        total += whitened[a] ** 2
    return total


@kernel(fastmath=True)
def worth_of(
    posterior: Posterior, count: int, products: Array, target: int, variance: float, term: int, work: Array
) -> tuple[float, float]:
    """For a regressor that is not in use: how much it could add to the log of the evidence, and the prior's standard
    deviation at which it would (Tipping and Faul, 2003).
    """
    mean, sd, used, root, pull = _parts(posterior)
    first = len(products) - len(mean)
    own, quality = products[first + term, first + term] / variance, products[first + term, target] / variance
    sparsity = own
    for a in range(count):
        shared = products[first + max(term, used[a]), first + min(term, used[a])] / variance
        work[a] = shared * sd[used[a]]
        substitute(root, work, a)
        sparsity -= work[a] ** 2
        quality -= shared * mean[used[a]] + work[a] * pull[a]
    sparsity = max(sparsity, _RESOLUTION * own + 1e-100)
    prior = min(max((quality / sparsity) ** 2 - 1 / sparsity, 1e-12), constants.LARGEST_PRODUCT**2)
    worth = (quality**2 * prior / (1 + sparsity * prior) - math.log(1 + sparsity * prior)) / 2
    return worth, math.sqrt(prior)
