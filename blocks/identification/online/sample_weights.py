"""How much a sample counts, and how fast those before it fade. Sizes are in the scaled units."""

from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.online.regressors import ORDERS

# The entries of the tally:
SAMPLE_COUNT = 0
SAMPLES = 1  # the weights of those in the sums, as forgetting has left them
ACTIVITY = 2  # their mean square movement
SURPRISE = 3  # the recent squared errors, over the noise's variance
GAP = 4  # missing samples in a row
BLIND = 5  # samples to pass over before learning again
DISTRUST = 6  # how much has lately been blamed on the sensor
SETTLED = 7  # samples since the start, or since the plant last seemed to change
TALLY = 8

_SHORT_GAP = 3  # missing samples that predictions can stand in for without harm to what is learned next
_FLUSH = ORDERS + 2  # after a break, the lags take this long to hold sound samples again
_EXPERIENCED = 30  # hits before a large error is put down to anything but ignorance
_WILD = 0.15  # an error beyond this and six standard deviations is a spike
_MOST_DISTRUST = 60  # beyond this it is the plant that has changed: four spikes, or so many frozen samples
_QUIET = 0.05  # of the usual activity
_SURPRISING, _FADING = 4.0, 0.9


def note_gap(tally: Array) -> None:
    tally[GAP] += 1 if tally[SAMPLE_COUNT] else _SHORT_GAP + 1
    if tally[GAP] > _SHORT_GAP:
        tally[BLIND] = _FLUSH


def note_reading(tally: Array, change: float, error: float, variance: float) -> None:
    """Turn away from an output that leaps, or that stands exactly still when it should move."""
    if tally[SAMPLE_COUNT] < _EXPERIENCED or tally[DISTRUST] > _MOST_DISTRUST:
        return
    if change == 0 and error**2 > 16 * variance + 1e-6:
        tally[BLIND] = _FLUSH
        tally[DISTRUST] += 1
    elif not tally[BLIND] and error**2 > 36 * variance + _WILD**2:
        tally[BLIND] = _FLUSH
        tally[DISTRUST] += _MOST_DISTRUST / 4


def weight_of(tally: Array, activity: float, surprise: float) -> float:
    """A loop at rest repeats itself. Counted in full, it would pass for proof that the model is exact."""
    tally[GAP], tally[BLIND] = 0, max(tally[BLIND] - 1, 0)
    if tally[BLIND]:
        return 0.0
    tally[DISTRUST] *= 0.99
    if activity >= _QUIET * tally[ACTIVITY]:
        return 1.0
    return min(1.0, max(activity / (_QUIET * tally[ACTIVITY]), surprise / _SURPRISING))


def count(tally: Array, weight: float, activity: float, surprise: float, forgetting: float) -> float:
    """Count a sample in, and return what is kept of those before it.

    Errors that stay too large mean that the plant has changed, and then the past fades until they are not.
    """
    if weight == 0:
        return 1.0
    if tally[SAMPLE_COUNT] > _EXPERIENCED:
        tally[SURPRISE] += 0.1 * (min(surprise, 5 * _SURPRISING) - tally[SURPRISE])
    fading = _FADING if min(tally[SURPRISE], surprise) > _SURPRISING else 1.0
    kept = (forgetting * fading) ** weight
    tally[SETTLED] = fading * tally[SETTLED] + 1
    tally[SAMPLES] = kept * tally[SAMPLES] + weight
    tally[ACTIVITY] += weight * (activity - tally[ACTIVITY]) / tally[SAMPLES]
    return kept
