"""What a fit gives: the model, its free runs, and a summary of both."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from blockflow import versions
from blockflow.blocks.identification.fitting.logs import Log
from blockflow.blocks.identification.fitting.model_choice import Choice, Judged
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

    def summary(self, linear: LearnedModel) -> dict[str, Any]:
        log = self.log
        return {
            "source": log.source,
            "rows": [log.rows.start, log.rows.stop],
            "outputs": log.output_names,
            "warmup": self.warmup,
            "rmse": self.rmse.tolist(),
            "linear_rmse": FreeRun.of("", linear, log, self.warmup).rmse.tolist(),
            "output_sd": log.y[self.warmup :].std(axis=0).tolist(),
        }


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit` gives: the `model`, its free runs on the `training` rows and on each of the `tests`, which
    have `predicted` and `rmse`, and the `summary` that `--json` prints. `experiments` has a run for each
    training log, of which `training` is the first.
    """

    model: LearnedModel
    training: FreeRun
    tests: list[FreeRun]
    summary: dict[str, Any]
    experiments: list[FreeRun] = field(default_factory=list)

    def __repr__(self) -> str:
        model, network = self.model, self.model.network
        period = f", every {model.dt:g} s" if model.dt else ""
        size = f"{network.size} units" if network.size else "linear"
        lines = [
            f"{', '.join(model.input_names)} -> {', '.join(model.output_names)}{period}: {size}, "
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
    """Its title, header and rows. Each output has the model's error, a linear model's, and its own spread."""
    summary, held_back = fit.summary, fit.summary["held_back"]
    runs = [
        *zip(fit.experiments, summary["experiments"], strict=True),
        *zip(fit.tests, summary["tests"], strict=True),
    ]
    has_several_files = len({run.log.source for run, _ in runs}) > 1
    entries = [
        (f"{Path(run.log.source).name}, " * has_several_files + run.label, entry) for run, entry in runs
    ]
    entries[len(fit.experiments) : len(fit.experiments)] = [
        ("held back, in whole runs", held_back),
        (f"held back, {summary['horizon']} rows at a time", held_back["over_horizon"]),
    ]
    rows = [
        [label, *np.transpose([entry[key] for key in ("rmse", "linear_rmse", "output_sd")]).ravel().tolist()]
        for label, entry in entries
    ]
    header = [title for name in fit.model.output_names for title in (name, "linear", "sd")]
    return "Free-run RMSE, beside a linear model's and the output's standard deviation", ["", *header], rows


def summarize(
    model: LearnedModel,
    trained: list[FreeRun],
    tests: list[FreeRun],
    linear: LearnedModel,
    choice: Choice,
    options: dict[str, Any],
) -> dict[str, Any]:
    network, chosen = model.network, choice.chosen
    spread = choice.data.y.std(axis=0) * network.y.half_range

    def rmse(mean_squares: Array) -> Array:
        return np.sqrt(mean_squares) * network.y.half_range

    def held_back(errors: Callable[[Judged], Array]) -> dict[str, Any]:
        figures = {
            "rmse": rmse(errors(chosen)),
            "linear_rmse": rmse(errors(choice.linear)),
            "output_sd": spread,
        }
        return {key: values.tolist() for key, values in figures.items()}

    experiments = [run.summary(linear) for run in trained]
    shares = rmse(chosen.trial.mean_squares) / spread, rmse(chosen.whole) / spread
    limits = np.where(np.abs(network.limits) < FEEDBACK_LIMIT, network.y.undo(network.limits), np.nan)
    return {
        "format": FORMAT,
        "status": "done",
        "inputs": model.input_names,
        "disturbances": model.input_names[len(model.input_names) - model.disturbances :],
        "outputs": model.output_names,
        "dt": model.dt,
        **options,
        "model": {
            "size": network.size,
            "output_lags": network.output_lags,
            "input_lags": network.input_lags,
            "saturation": [[None if np.isnan(end) else float(end) for end in pair] for pair in limits.T],
        },
        "training": experiments[0],
        "experiments": experiments,
        "held_back": {
            **held_back(lambda judged: judged.whole),
            "over_horizon": held_back(lambda judged: judged.trial.mean_squares),
        },
        "tests": [test.summary(linear) for test in tests],
        "trials": [
            {
                **asdict(settings),
                "chosen": settings in chosen.trial.settings,
                "rmse": rmse(trial.mean_squares).tolist(),
            }
            for trial in sorted([*choice.trials, choice.linear.trial], key=lambda trial: trial.score)
            for settings in trial.settings
        ],
        "warnings": _warnings(model, trained, tests, *shares),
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


def _warnings(
    model: LearnedModel,
    trained: list[FreeRun],
    tests: list[FreeRun],
    over_horizon: Array,
    in_whole_runs: Array,
) -> list[str]:
    """The last two are the held-back errors, as shares of the outputs' standard deviations."""
    warnings = [warning for run in trained for warning in _spikes(run.log)]
    for name, share, whole in zip(model.output_names, over_horizon, in_whole_runs, strict=True):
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
