"""What a fit gives: the model, its free runs, and a summary of both."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from blockflow import versions
from blockflow.blocks.identification.fitting.cross_validation import Trial
from blockflow.blocks.identification.fitting.logs import Log
from blockflow.blocks.identification.model_file import LearnedModel
from blockflow.blocks.identification.network import FEEDBACK_LIMIT, Array

FORMAT = 1
_POOR = 0.5  # of an output's standard deviation
_FAR_OUTSIDE = 1.5  # half ranges from the centre


class FreeRun(NamedTuple):
    """The model's outputs under a log's inputs. It followed the measured outputs for `warmup` rows."""

    label: str
    log: Log
    predicted: Array
    warmup: int

    @classmethod
    def of(cls, kind: str, model: LearnedModel, log: Log, warmup: int) -> "FreeRun":
        label = f"{kind} rows {log.rows.start}:{log.rows.stop}"
        return cls(label, log, model.simulate(log.u, log.y[:warmup]), warmup)

    @property
    def rmse(self) -> Array:
        """For each output, in its own unit, over the rows after the warm-up."""
        return np.sqrt(np.mean((self.predicted - self.log.y)[self.warmup :] ** 2, axis=0))

    def summary(self) -> dict[str, Any]:
        log = self.log
        return {
            "source": log.source,
            "rows": [log.rows.start, log.rows.stop],
            "outputs": log.output_names,
            "warmup": self.warmup,
            "rmse": self.rmse.tolist(),
            "output_sd": log.y[self.warmup :].std(axis=0).tolist(),
        }


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit` gives: the `model`, its free runs on the `training` rows and on each of the `tests`, which
    have `predicted` and `rmse`, and the `summary` that `--json` prints.
    """

    model: LearnedModel
    training: FreeRun
    tests: list[FreeRun]
    summary: dict[str, Any]

    def __repr__(self) -> str:
        model, network = self.model, self.model.network
        period = f", every {model.dt:g} s" if model.dt else ""
        lines = [
            f"{', '.join(model.input_names)} -> {', '.join(model.output_names)}{period}: {network.size} units, "
            f"{network.output_lags} output lags, {network.input_lags} input lags, seed {self.summary['seed']}"
        ]
        for name, ends in zip(model.output_names, self.summary["model"]["saturation"], strict=True):
            lines += [f"  {name} saturates at {end:g}" for end in ends if end is not None]
        title, header, rows = error_table(self)
        cells = [header, *([label, *(f"{error:.4g}" for error in errors)] for label, *errors in rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        table = (
            "  ".join(["", label.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
            for label, *rest in cells
        )
        return "\n".join([*lines, title, *table])


def error_table(fit: Fit) -> tuple[str, list[str], list[list[Any]]]:
    """Its title, header and rows."""
    rows = [
        [fit.training.label, *fit.training.rmse.tolist()],
        ["held back in the search", *fit.summary["held_back"]["rmse"]],
        *([test.label, *test.rmse.tolist()] for test in fit.tests),
        ["for scale: the output's sd", *fit.summary["training"]["output_sd"]],
    ]
    return "Free-run RMSE", ["", *fit.model.output_names], rows


def summarize(
    model: LearnedModel,
    training: FreeRun,
    tests: list[FreeRun],
    chosen: Trial,
    trials: list[Trial],
    options: dict[str, Any],
) -> dict[str, Any]:
    network = model.network

    def held_back(trial: Trial) -> Array:
        return np.sqrt(trial.mean_squares) * network.y.half_range

    limits = np.where(np.abs(network.limits) < FEEDBACK_LIMIT, network.y.undo(network.limits), np.nan)
    return {
        "format": FORMAT,
        "status": "done",
        "inputs": model.input_names,
        "outputs": model.output_names,
        "dt": model.dt,
        **options,
        "model": {
            "size": network.size,
            "output_lags": network.output_lags,
            "input_lags": network.input_lags,
            "saturation": [[None if np.isnan(end) else float(end) for end in pair] for pair in limits.T],
        },
        "training": training.summary(),
        "held_back": {"rmse": held_back(chosen).tolist()},
        "tests": [test.summary() for test in tests],
        "trials": [
            {**asdict(settings), "chosen": settings in chosen.settings, "rmse": held_back(trial).tolist()}
            for trial in trials
            for settings in trial.settings
        ],
        "warnings": _warnings(model, training, tests, held_back(chosen)),
        "versions": versions(),
    }


def _spikes(log: Log) -> list[str]:
    """Values far outside the bulk of a signal, such as the -999 that a logger writes for a failed reading."""
    signals = np.hstack([log.u, log.y])
    low, high = np.percentile(signals, [2, 98], axis=0)
    is_far = (high > low) & (np.maximum(low - signals, signals - high) > 5 * (high - low))
    return [
        f"{name!r} is {signal[far][0]:g} near row {log.rows.start + far.argmax() * len(log.rows) // len(far)}, far "
        "outside its other values. If that is a failed reading, blank it and fill it with the option gaps."
        for name, signal, far in zip(log.input_names + log.output_names, signals.T, is_far.T, strict=True)
        if far.any()
    ]


def _warnings(model: LearnedModel, training: FreeRun, tests: list[FreeRun], held_back: Array) -> list[str]:
    warnings, spread = _spikes(training.log), training.log.y.std(axis=0)
    for name, share, whole in zip(
        model.output_names, held_back / spread, training.rmse / spread, strict=True
    ):
        if share > _POOR:
            warnings.append(
                f"The held-back error of {name!r} is {share:.0%} of its standard deviation. Log for longer with "
                "more varied inputs, add any input that is missing or, if the plant is unstable, shorten the horizon."
            )
        elif whole > _POOR:
            warnings.append(
                f"{name!r} is predicted well over the horizon, but drifts off in a long free run. That is right "
                "for an unstable plant. For a stable one, lengthen the horizon."
            )
    for number, test in enumerate(tests, 1):
        if np.abs(model.network.u.apply(test.log.u)).max() > _FAR_OUTSIDE:
            warnings.append(
                f"Test {number} has inputs well outside the training range, so the model extrapolates."
            )
    if model.dt is None:
        warnings.append(
            "The data gives no sample period, so a diagram cannot check its own against it. Give dt."
        )
    return warnings
