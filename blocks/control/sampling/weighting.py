"""From costs to weights."""

import math

import numpy as np

from blockflow import Array
from blockflow.jit import flat, kernel


@kernel(vector_math=True, fastmath={"contract"})
def soft_minimum(
    costs: Array, input_costs: Array, temperature: float, target: float, weights: Array
) -> float:
    """Set weights[K] to Σ exp(−(cost + input cost) / temperature) over the rows of costs[S, K], normalised.

    A cost that is not finite weighs nothing. A temperature of 0 asks for the one at which the effective
    sample size is `target`. Returns that size, or 0 where no cost is finite. `costs` is overwritten.
    """
    lowest = weights  # of each column, which unlike one running minimum can go in vector lanes
    for k in range(len(lowest)):
        lowest[k] = math.inf
    for model in range(len(costs)):
        row = costs[model]
        for k in range(len(row)):
            total = row[k] + input_costs[k]
            row[k] = total = total if abs(total) < math.inf else math.inf
            lowest[k] = total if total < lowest[k] else lowest[k]
    least = _finite_range(lowest)[0]
    if least == math.inf:
        return 0.0
    if temperature == 0:
        temperature = _temperature_for(target, costs, least, weights)
    size = _weigh(costs, least, temperature, weights)
    total = _sums(weights)[0]
    for k in range(len(weights)):
        weights[k] /= total
    return size


def _finite_range(values: Array) -> tuple[float, float]:
    least, most = math.inf, -math.inf
    for value in values:
        if value < least:
            least = value
        if most < value < math.inf:
            most = value
    return least, most


def _temperature_for(target: float, costs: Array, least: float, weights: Array) -> float:
    """By bisection of its logarithm, from the costs' rounding error up to their whole spread."""
    high = math.log(_finite_range(flat(costs))[1] - least + 1e-300)
    low = min(high, math.log(1e-14 * abs(least) + 1e-30))
    while high - low > 0.1:
        middle = (low + high) / 2
        if _weigh(costs, least, math.exp(middle), weights) > target:
            high = middle
        else:
            low = middle
    return math.exp(high)


@kernel(vector_math=True, fastmath={"contract"})
def _weigh(costs: Array, least: float, temperature: float, weights: Array) -> float:
    for k in range(len(weights)):
        weights[k] = 0.0
    coldness = 1 / temperature
    for model in range(len(costs)):
        row = costs[model]
        for k in range(len(row)):
            exponent = (least - row[k]) * coldness
            # Far smaller weights would be subnormal numbers, which are slow, and count for nothing.
            weight = math.exp(exponent if exponent > -100 else -100.0)
            weights[k] += weight if exponent > -100 else 0.0
    total, squares = _sums(weights)
    return total * total / squares


@kernel(fastmath=True)
def _sums(weights: Array) -> tuple[float, float]:
    total = squares = np.float64(0)
    for k in range(len(weights)):
        total += weights[k]
        squares += weights[k] * weights[k]
    return total, squares
