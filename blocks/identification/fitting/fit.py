"""From a log to a model."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from blockflow import InputError, OutputFolder, TableFormat
from blockflow.blocks.identification.fitting.cross_validation import train_final
from blockflow.blocks.identification.fitting.fit_result import Fit, FreeRun, summarize
from blockflow.blocks.identification.fitting.logs import (
    Column,
    Columns,
    Log,
    Rows,
    Source,
    listed,
    split_logs,
)
from blockflow.blocks.identification.fitting.model_choice import Judged, choose
from blockflow.blocks.identification.fitting.training import Member
from blockflow.blocks.identification.fitting.training_data import LONGEST_HORIZON, USUAL_HORIZON, TrainingData
from blockflow.blocks.identification.model_file import WARMUP, LearnedModel
from blockflow.blocks.identification.network import Array
from blockflow.jit import one_blas_thread

_FILES = ("model.json", "summary.json", "prediction.csv", "plot.png", "report.html")
_CHUNK = 10_000  # rows


def fit(
    data: Any,
    inputs: Columns,
    outputs: Columns,
    *,
    disturbances: Columns = (),
    rows: Rows | Sequence[Rows] = None,
    time_column: Column | Literal[False] | None = None,
    dt: float | None = None,
    format: TableFormat | None = None,
    test_data: Any = None,
    test_rows: Rows | Sequence[Rows] = None,
    test_inputs: Columns | None = None,
    test_outputs: Columns | None = None,
    horizon: int | None = None,
    effort: float = 1.0,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Fit:
    """Learn how the outputs follow from the inputs. The arguments are those of `blockflow fit`.

    `data` is a table file, or a mapping from names to arrays such as a DataFrame or a run's result.
    `rows` is a slice or text such as "100:500". A list of either makes separate experiments on one plant.
    `time_column=False` ignores a table's times.
    `disturbances` are measured inputs that a controller cannot move. `test_inputs` lists them after the inputs.
    Any `test_` argument makes a test, which is only ever scored. Nothing is written without `out`.
    """
    _check_options(dt, horizon, effort, seed)
    tested = any(given is not None for given in (test_data, test_rows, test_inputs, test_outputs))
    spans = [test_rows] * tested if test_rows is None or isinstance(test_rows, str | slice) else test_rows
    logs = list(data) if isinstance(data, list | tuple) else [data]
    if not logs:
        raise InputError("The list of logs is empty. Give at least one.")
    measured = [disturbances] if isinstance(disturbances, str | int) else list(disturbances)
    sources = [Source.open(log, format, time_column, dt) for log in logs]
    trainings, tests = split_logs(
        sources,
        (driving := [*listed(inputs, "inputs"), *measured], outputs),
        [rows] * (rows is not None) if rows is None or isinstance(rows, str | slice) else rows,
        None if test_data is None else Source.open(test_data, format, time_column, dt),
        (driving if test_inputs is None else test_inputs, outputs if test_outputs is None else test_outputs),
        spans,
    )
    count = trainings[0].u.shape[1] - sources[0].width(inputs)
    # The folder is claimed first, so that a refusal does not come after the work.
    files = [Path(given) for given in (*logs, test_data) if isinstance(given, str | PathLike)]
    claim = (
        None
        if out is None
        else OutputFolder(out, _FILES, overwrite=overwrite, inputs=files, reader="The fit")
    )
    with claim or nullcontext() as folder:
        with one_blas_thread():
            result = _learn(
                trainings, tests, count, horizon, effort, seed, progress or (lambda done, total: None)
            )
        if folder:
            from blockflow.blocks.identification.fitting.fit_files import (
                write_files,  # which loads matplotlib
            )

            write_files(folder, result)
    return result


def _check_options(dt: float | None, horizon: int | None, effort: float, seed: int) -> None:
    for wrong, rule in (
        (dt is not None and not 0 < dt < math.inf, "dt must be a positive number of seconds"),
        (
            horizon is not None and not 1 <= horizon <= LONGEST_HORIZON,
            f"horizon must be from 1 to {LONGEST_HORIZON} rows",
        ),
        (not 0 < effort < math.inf, "effort must be above 0"),
        (seed < 0, "seed must not be negative"),
    ):
        if wrong:
            raise InputError(f"{rule}.")


def _learn(
    logs: list[Log],
    tests: list[Log],
    disturbances: int,
    horizon: int | None,
    effort: float,
    seed: int,
    progress: Callable[[int, int], None],
) -> Fit:
    started = time.perf_counter()
    data = TrainingData.of([log.u for log in logs], [log.y for log in logs], horizon or USUAL_HORIZON)
    progress(0, 100)
    choice = choose(data, horizon is None, seed, effort, lambda share: progress(round(50 * share), 100))
    data = choice.data

    def final(judged: Judged, progress: Callable[[float], None]) -> LearnedModel:
        return _with_uncertainty(train_final(data, judged.trial.settings, seed, effort, progress), logs, data)

    model = linear = final(choice.linear, lambda share: None)
    if choice.chosen is not choice.linear:
        model = final(choice.chosen, lambda share: progress(round(50 + 50 * share), 100))
    progress(100, 100)
    model = replace(model, disturbances=disturbances)
    trained = [FreeRun.of("training", model, log, data.warmup) for log in logs]
    scored = [FreeRun.of("test", model, test, WARMUP) for test in tests]
    options = {
        "seed": seed,
        "horizon": data.horizon,
        "effort": effort,
        "fit_s": time.perf_counter() - started,
    }
    return Fit(model, trained[0], scored, summarize(model, trained, scored, linear, choice, options), trained)


def _with_uncertainty(member: Member, logs: list[Log], data: TrainingData) -> LearnedModel:
    """Add the noise level and the readout's covariance that RLS would have reached on the logs."""
    (network, readout), warmup = member, data.warmup
    root, squares = np.empty((0, network.feature_count)), np.zeros(network.output_count)
    for log in logs:
        steps, state = np.diff(network.y.apply(log.y), axis=0), np.zeros(network.feature_count)
        network.features(log.u[:warmup], log.y[:warmup], state)
        for start in range(warmup, len(steps), _CHUNK):
            chunk = slice(start, min(start + _CHUNK, len(steps)))
            features = network.features(log.u[chunk], log.y[chunk], state)
            squares += np.sum((features @ readout.T - steps[chunk]) ** 2, axis=0)
            root = _triangle(root, features)
    sd, log = np.sqrt(squares / (len(data.y) - len(logs) * (1 + warmup))), logs[0]
    # Where the log says nothing, a weight is taken to be uncertain by about one typical step.
    prior = max(sd.max(), 1e-9) / data.typical_step * np.eye(network.feature_count)
    factor: Any = np.linalg.inv(_triangle(root, prior))
    names = log.input_names, log.output_names
    return LearnedModel(network, readout, sd * network.y.half_range, log.dt, *names, factor, log.y[0])


def _triangle(*blocks: Array) -> Array:
    """R such that RᵀR is the sum of each block's BᵀB."""
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))
