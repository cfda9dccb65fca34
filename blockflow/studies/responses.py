"""The mean and spread of signals over seeds, with one run in memory at a time."""

from typing import NamedTuple

import numpy as np

from blockflow.block.parameters import Array
from blockflow.studies.samples import Sample
from blockflow.studies.statistics import Moments


class Response(NamedTuple):
    t: Array
    mean: Array
    sd: Array


def responses(sample: Sample) -> dict[str, Response]:
    finished = (run.signals() for run in sample if not run.failed)
    moments = {name: Moments(values) for name, values in next(finished, {}).items()}
    with np.errstate(all="ignore"):  # a run may end on its way to diverging
        for signals in finished:
            for name, values in signals.items():
                moments[name].add(values)
    return {name: Response(moments["t"].mean, of.mean, of.sd) for name, of in moments.items() if name != "t"}
