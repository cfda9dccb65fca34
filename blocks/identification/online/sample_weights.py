"""How much a sample counts, and how fast those before it fade. Sizes are in the scaled units."""

from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.online import constants
from blockflow.blocks.identification.online.regressors import ORDERS

# The entries of the tally:
SAMPLE_COUNT = 0
SAMPLES = 1  # the weights of those in the sums, as forgetting has left them
ACTIVITY = 2  # their mean square movement
SURPRISE = 3  # the recent squared errors, over their expected variance
GAP = 4  # missing samples in a row
BLIND = 5  # samples to pass over before learning again
DISTRUST = 6  # how much has lately been blamed on the sensor
SETTLED = 7  # samples since the start, or since the plant last seemed to change
TALLY = 8

_FLUSH = ORDERS + 2  # after a break, the lags take this long to hold sound samples again


def note_break(tally: Array) -> None:
    """What came before the first sample is part of a hypothesis. Later there are samples to spare."""
    tally[BLIND] = _FLUSH if tally[SAMPLE_COUNT] else 0


def note_gap(tally: Array) -> None:
    tally[GAP] += 1 if tally[SAMPLE_COUNT] else constants.SHORT_GAP + 1
    if tally[GAP] > constants.SHORT_GAP:
        tally[BLIND] = _FLUSH


def is_saturated(tally: Array, y: float, predicted: float) -> bool:
    """Whether an output has stopped exactly at an end of its range, on its way beyond."""
    return tally[SAMPLE_COUNT] >= constants.EXPERIENCED and abs(abs(y) - 1) < 1e-12 and predicted / y > 1


def is_suspect(tally: Array, change: float, error: float, motion: float, sd: float, may_jump: bool) -> bool:
    """Whether an output has stood exactly still when it should move, or has leapt.

    A wrong model errs by a part of the `motion` that is under way or predicted. A jump has nothing to do with that.
    """
    if tally[SAMPLE_COUNT] < constants.EXPERIENCED or tally[DISTRUST] > constants.MOST_DISTRUST:
        return False
    if change == 0:
        return abs(error) > constants.FROZEN[0] + constants.FROZEN[1] * sd
    if tally[BLIND] or tally[SURPRISE] > constants.SURPRISING:  # a changed plant's model needs these samples
        return False
    return may_jump and abs(error) > constants.JUMP[0] + constants.JUMP[1] * sd + motion


def turn_away(tally: Array, change: float) -> None:
    tally[BLIND] = _FLUSH
    tally[DISTRUST] += constants.MOST_DISTRUST / 4 if change else 1


def weight_of(tally: Array, activity: float, surprise: float) -> float:
    """A loop at rest repeats itself. Counted in full, it would pass for proof that the model is exact."""
    tally[GAP], tally[BLIND] = 0, max(tally[BLIND] - 1, 0)
    if tally[BLIND]:
        return 0.0
    tally[DISTRUST] *= constants.DISTRUST_KEPT
    if activity >= constants.QUIET * tally[ACTIVITY]:
        return 1.0
    return min(1.0, max(activity / (constants.QUIET * tally[ACTIVITY]), surprise / constants.SURPRISING))


def count(tally: Array, weight: float, activity: float, surprise: float, forgetting: float) -> float:
    """Count a sample in, and return what is kept of those before it.

    Errors that stay too large mean that the plant has changed, and then the past fades until they are not.
    """
    if weight == 0:
        return 1.0
    if tally[SAMPLE_COUNT] > constants.EXPERIENCED:
        tally[SURPRISE] += constants.SURPRISE_RATE * (min(surprise, constants.SURPRISE_CAP) - tally[SURPRISE])
    fading = constants.FADING if min(tally[SURPRISE], surprise) > constants.SURPRISING else 1.0
    kept = (forgetting * fading) ** weight
    tally[SETTLED] = fading * tally[SETTLED] + 1
    tally[SAMPLES] = kept * tally[SAMPLES] + weight
    tally[ACTIVITY] += weight * (activity - tally[ACTIVITY]) / tally[SAMPLES]
    return kept
