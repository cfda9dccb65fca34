"""The runs of one diagram over several seeds, summed up."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from blockflow.core.errors import InputError, suggest
from blockflow.core.parameters import Array
from blockflow.data.statistics import describe
from blockflow.data.table_writer import TextTable
from blockflow.studies.run_files import Run

Sample = Sequence[Run]

_MOST_NOTES = 8
_SPREAD = ("count", "mean", "median", "sd", "min", "max")
_PAIRED = ("pairs", "difference", "difference_ci95_low", "difference_ci95_high", "p")


class MainMetric:
    """The metric that a sweep or a search is about. Only a finished run tells which there are."""

    def __init__(self, name: str | None) -> None:
        self.name, self._settled = name or "cost", False
        self._is_given = name is not None

    def watch(self, run: Run) -> None:
        if self._settled or run.failed:
            return
        if not run.metrics:
            raise InputError("The diagram reports no metric. Add a block that does, such as Cost or RMSE.")
        if self.name not in run.metrics:
            if self._is_given:
                raise InputError(
                    f"The diagram has no metric '{self.name}'. {suggest(self.name, run.metrics)}"
                )
            self.name = featured(run.metrics)[0]
        self._settled = True


def metric_names(samples: Iterable[Sample]) -> list[str]:
    names = dict.fromkeys(name for sample in samples for run in sample for name in run.metrics)
    return sorted(names, key=lambda name: name != "cost")


def featured(metrics: Collection[str]) -> list[str]:
    """Those named for a block, such as `cost`, rather than a block's asides, such as `ctrl.fallbacks`."""
    return [name for name in metrics if "." not in name] or list(metrics)


def values_of(sample: Sample, metric: str) -> Array:
    return np.array([run.metrics.get(metric, math.nan) for run in sample], float)


def by_metric(samples: Collection[Sample], names: Iterable[str]) -> dict[str, Array]:
    """Each has a row for each sample and a column for each seed."""
    return {name: np.array([values_of(sample, name) for sample in samples]) for name in names}


def summarize(sample: Sample, metrics: Iterable[str]) -> dict[str, Any]:
    """A sample's entry in summary.json."""
    values = {name: values_of(sample, name) for name in metrics}
    return {
        "runs": len(sample),
        "failed": sum(run.failed for run in sample),
        "metrics": {name: {**describe(row), "values": row.tolist()} for name, row in values.items()},
        "step_ms": describe(np.array([run.step_ms for run in sample]))["median"],
        "failures": [{"seed": run.seed, "error": run.error} for run in sample if run.failed],
        "warnings": [{"seed": run.seed, "warning": text} for run in sample for text in run.warnings],
    }


def table_of_statistics(
    header: Sequence[str],
    labelled: Iterable[tuple[Sequence[Any], Mapping[str, Any]]],
    *,
    paired: bool = False,
) -> TextTable:
    """A row for each metric of each entry from `summarize`, after the cells that tell it from the others."""

    def differences(found: Mapping[str, Any] | None) -> list[Any]:
        return [found["pairs"], found["mean"], *found["ci95"], found["p"]] if found else [None] * len(_PAIRED)

    rows = [
        [
            *(*labels, name, entry["runs"], entry["failed"], *map(found.get, _SPREAD), *found["ci95"]),
            *(differences(found["difference"]) if paired else ()),
            entry["step_ms"],
        ]
        for labels, entry in labelled
        for name, found in entry["metrics"].items()
    ]
    own = ["metric", "runs", "failed", *_SPREAD, "ci95_low", "ci95_high", *_PAIRED * paired, "step_ms"]
    return TextTable("Statistics", [*header, *own], rows)


def table_of_runs(header: Sequence[str], labelled: Sequence[tuple[Sequence[Any], Sample]]) -> TextTable:
    """A row for each run, after the cells that tell its sample from the others."""
    metrics = metric_names(sample for _, sample in labelled)
    rows = [
        [
            *(*labels, run.seed, "failed" if run.failed else "done"),
            *(run.metrics.get(name, math.nan) for name in metrics),
            *(run.step_ms, run.error, run.file and run.file.name),
        ]
        for labels, sample in labelled
        for run in sample
    ]
    own = [*header, "seed", "status", "step_ms", "error", "file"]
    columns = [f"metric.{name}" if name in own else name for name in metrics]
    return TextTable("Runs", [*own[:-3], *columns, *own[-3:]], rows)


def notes_on(labelled: Iterable[tuple[str, Sample]]) -> list[str]:
    """For each sample, the runs that failed and those that warned, with the first message of each kind."""
    failures, warnings = [], []
    for label, sample in labelled:
        if failed := [run for run in sample if run.failed]:
            failures.append(
                f"{label}: {_which(failed, sample)} failed. Seed {failed[0].seed}: {failed[0].error}"
            )
        if warned := [run for run in sample if run.warnings and not run.failed]:
            first = warned[0]
            warnings.append(
                f"{label}: {_which(warned, sample)} warned. Seed {first.seed}: {first.warnings[0]}"
            )
    notes = failures + warnings
    more = len(notes) - _MOST_NOTES
    return notes[:_MOST_NOTES] + [f"summary.json lists {more:,} more of these."] * (more > 0)


def refuse_if_none_began(samples: Sequence[Sample]) -> None:
    """Then the fault is in the input, and no matter of luck."""
    if all(run.refused for sample in samples for run in sample):
        raise InputError(str(samples[0][0].error))


def _which(some: Sample, sample: Sample) -> str:
    if len(sample) == 1:
        return "its run"
    seeds = ", ".join(str(run.seed) for run in some[:10]) + ", …" * (len(some) > 10)
    return f"{len(some)} of {len(sample)} runs" + (f" (seeds {seeds})" if 1 < len(some) < len(sample) else "")
