"""The mean and spread of signals over seeds, with one run in memory at a time."""

import numpy as np

from blockflow.data.statistics import Moments, Response
from blockflow.studies.seed_statistics import Sample


def responses(sample: Sample) -> dict[str, Response]:
    """Of the runs that are as long as the first, since a block may end some early."""
    finished = (run.signals() for run in sample if not run.failed)
    moments = {name: Moments(values) for name, values in next(finished, {}).items()}
    with np.errstate(all="ignore"):  # a run may end on its way to diverging
        for signals in finished:
            for name, values in signals.items() if len(signals["t"]) == len(moments["t"].mean) else ():
                moments[name].add(values)
    return {name: Response(moments["t"].mean, of.mean, of.sd) for name, of in moments.items() if name != "t"}
