"""Searching for the parameters with the best metric, and checking them on seeds that the search never saw."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from typing import Any, Unpack

from blockflow.core.errors import InputError, RunError
from blockflow.diagram import Diagram, PathLike, document_of
from blockflow.studies import seed_statistics
from blockflow.studies.cases import (
    BASE,
    Case,
    Setting,
    Settings,
    changed,
    seed_list,
    variants_of,
    whole_number,
)
from blockflow.studies.comparison import Comparison
from blockflow.studies.parameter_space import Axis, Choices, Space, read_space, settings_at
from blockflow.studies.provenance import Provenance
from blockflow.studies.run_files import Run
from blockflow.studies.runner import Options, Runner
from blockflow.studies.seed_statistics import MainMetric, Sample
from blockflow.studies.trial_sampler import Sampler, TrialSampler
from blockflow.studies.tuning_result import Trial, Tuning

TPE_BATCH = 4


def tune(
    diagram: Diagram | PathLike,
    over: Space,
    *,
    trials: int = 40,
    sampler: Sampler = "tpe",
    metric: str | None = None,
    maximize: bool = False,
    seeds: int | Iterable[int] = 3,
    check_seeds: int = 10,
    sampler_seed: int = 0,
    batch: int | None = None,
    variant: str | None = None,
    settings: Settings = None,
    steps: int | None = None,
    **options: Unpack[Options],
) -> Tuning:
    """Search for a metric's lowest mean over `seeds`, as `blockflow tune` does. A failure is the worst.

    over: such as {"ctrl.temperature": "0.1..10:log", "esn.activation": ["tanh", "relu"]}.
    check_seeds: how many fresh seeds the winner and the untuned diagram are then compared on.
    batch: the trials that run side by side. It shapes a TPE search, so it never follows the number of jobs.
    options: engine, jobs, scheduler, out, overwrite and progress. Nothing is kept without `out`.
    """
    (start,) = variants_of(diagram, [variant or BASE], settings, steps).values()
    if variant is not None:
        document_of(start).tree["variants"].clear()  # they were written for the diagram without this one
    axes, provenance, main = read_space(over, [start]), Provenance(), MainMetric(metric)
    extremes = _extremes(start, axes, provenance)
    trials = whole_number("trials", trials, 1)
    batch = whole_number("batch", (TPE_BATCH if sampler == "tpe" else trials) if batch is None else batch, 1)
    listed = seed_list(seeds, trials)
    fresh = [max(listed) + 1 + seed for seed in seed_list(whole_number("check_seeds", check_seeds, 1), 2)]
    search = TrialSampler(axes, sampler, whole_number("sampler_seed", sampler_seed, 0))
    finalists = {}
    with contextlib.suppress(InputError):  # it may lack a value for what is being tuned
        finalists["untuned"] = Case.of(start, provenance)
    total = trials * len(listed) + (len(finalists) + 1) * len(fresh)
    with Runner(total, names=Tuning._file_names(), cases=extremes, watch=main.watch, **options) as runner:
        done: list[Trial] = []
        while len(done) < trials:
            points = search.ask(min(batch, trials - len(done)))
            runs = _run_trials(
                runner, [changed(start, settings_at(axes, at)) for at in points], listed, provenance
            )
            scores = [_score(sample, main.name, maximize) for sample in runs]
            search.tell(scores)
            done += map(Trial, points, runs, scores)
        best = _best(done, main.name)
        tuned = changed(start, settings_at(axes, done[best].point))
        finalists["tuned"] = Case.of(tuned, provenance)
        checks = dict(zip(finalists, runner.run(finalists.values(), fresh, with_signals=True), strict=True))
        check = Comparison(
            {name: case.diagram for name, case in finalists.items()}, checks, next(iter(checks)), runner
        )
        tuning = Tuning(tuned, axes, done, best, check, metric=main.name, maximize=maximize, sampler=sampler)
        if runner.output is not None:
            tuning._write(runner.output)
    return tuning


def _extremes(diagram: Diagram, axes: Sequence[Axis], provenance: Provenance) -> list[Case]:
    """Refuse a misspelt path, or a range past its parameter's own. A bad combination fails as a trial."""

    def inside(axis: Axis) -> list[Any]:
        if isinstance(axis, Choices) or axis.whole:
            return axis.extremes()
        # So that 0..1 suits what must be above 0.
        margin = 1e-9 * (axis.low if axis.log else axis.high - axis.low)
        return [axis.low + margin, axis.high - margin]

    cases = []
    for axis in axes:
        for value in inside(axis):
            own = Setting(axis.path, value, axis.where)
            try:
                cases.append(Case.of(changed(diagram, [own]), provenance))
            except InputError:
                others = settings_at(axes, [inside(other)[0] for other in axes])
                cases.append(Case.of(changed(diagram, [*others, own]), provenance))
    return cases


def _run_trials(
    runner: Runner, diagrams: Sequence[Diagram], seeds: Sequence[int], provenance: Provenance
) -> list[Sample]:
    cases, runs = {}, dict[int, Sample]()
    for index, diagram in enumerate(diagrams):
        try:
            cases[index] = Case.of(diagram, provenance)
        except InputError as error:
            runs[index] = [Run(seed, str(error), refused=True) for seed in seeds]
            runner.total -= len(seeds)
    runs.update(zip(cases, runner.run(cases.values(), seeds), strict=True))
    return [runs[index] for index in range(len(diagrams))]


def _score(sample: Sample, metric: str, maximize: bool) -> float:
    """Lower is better."""
    mean = float(seed_statistics.values_of(sample, metric).mean())
    return (-mean if maximize else mean) if math.isfinite(mean) else math.inf


def _best(trials: Sequence[Trial], metric: str) -> int:
    best = min(range(len(trials)), key=lambda index: trials[index].score)
    if math.isinf(trials[best].score):
        seed_statistics.refuse_if_none_began([trial.runs for trial in trials])
        cause = next((run.error for run in trials[best].runs if run.failed), f"Its {metric} is undefined.")
        raise RunError(f"No trial gave a value on every seed. Try other ranges. In the first: {cause}")
    return best
