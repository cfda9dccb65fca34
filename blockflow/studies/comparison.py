"""Variants of a diagram, run on the same seeds."""

import functools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, ClassVar, Unpack

import numpy as np

from blockflow.core.errors import InputError, suggest
from blockflow.core.parameters import Array
from blockflow.data.statistics import Response, paired_difference
from blockflow.data.table_writer import TextTable, interval
from blockflow.diagram import Diagram, PathLike, graph_of
from blockflow.studies import seed_statistics
from blockflow.studies.cases import Settings, checked, seed_list, variants_of
from blockflow.studies.provenance import Provenance
from blockflow.studies.responses import responses
from blockflow.studies.runner import Options, Runner
from blockflow.studies.seed_statistics import Sample
from blockflow.studies.study_result import StudyResult, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from blockflow.views.report import Report
    from blockflow.views.study_plots.response_plots import Quantity


def compare(
    diagram: Diagram | PathLike,
    *,
    seeds: int | Iterable[int] = 10,
    variants: Iterable[str] = (),
    baseline: str | None = None,
    settings: Settings = None,
    steps: int | None = None,
    **options: Unpack[Options],
) -> "Comparison":
    """Run variants, by default all, on seeds 0 … seeds − 1, as `blockflow compare` does.

    baseline: the variant that the others are measured against, by default the first.
    settings: as for `Diagram.set`, applied to each variant that has the parameter.
    options: engine, jobs, scheduler, out, overwrite and progress. Nothing is kept without `out`.
    """
    diagrams = variants_of(diagram, variants, settings, steps)
    baseline = next(iter(diagrams)) if baseline is None else baseline
    if baseline not in diagrams:
        raise InputError(
            f"The baseline '{baseline}' is not among those compared. {suggest(baseline, diagrams)}"
        )
    listed, cases = seed_list(seeds, len(diagrams)), checked(diagrams, Provenance())
    total = len(cases) * len(listed)
    with Runner(total, names=Comparison._file_names(), cases=cases.values(), **options) as runner:
        runs = runner.run(cases.values(), listed, with_signals=True)
        seed_statistics.refuse_if_none_began(runs)
        comparison = Comparison(diagrams, dict(zip(cases, runs, strict=True)), baseline, runner)
        if runner.output is not None:
            comparison._write(runner.output)
    return comparison


class Comparison(StudyResult):
    """What `compare` gives. `metrics["cost"]` has a row for each of `variants` and a column for each of
    `seeds`, with NaN where a run failed. `failed` and `step_ms` have that shape too.
    """

    _CAPTIONS: ClassVar[dict[str, str]] = {
        "responses": "The mean of the runs that finished, with one standard deviation on either side.",
        "raincloud": "Each dot is a run. The diamond is the mean, and its bar the 95% confidence interval.",
    }

    def __init__(
        self, diagrams: Mapping[str, Diagram], runs: Mapping[str, Sample], baseline: str, runner: Runner
    ) -> None:
        self.variants, self.baseline = list(runs), baseline
        self.seeds = np.array([run.seed for run in runs[baseline]])
        self.failed = np.array([[run.failed for run in sample] for sample in runs.values()])
        self.step_ms = np.array([[run.step_ms for run in sample] for sample in runs.values()])
        # With no run finished, the blocks' names are all that is known of the metrics.
        names = seed_statistics.metric_names(runs.values()) or [
            node.name for node in graph_of(diagrams[baseline]).with_role("metric")
        ]
        self.metrics = seed_statistics.by_metric(runs.values(), names)
        self._diagrams, self._samples, self._featured = diagrams, runs, seed_statistics.featured(names)
        self._runner = runner  # Without `out`, the runs' files last as long as it does.
        entries = {variant: seed_statistics.summarize(sample, names) for variant, sample in runs.items()}
        for name, values in self.metrics.items():
            against = values[self.variants.index(baseline)]
            for variant, row in zip(self.variants, values, strict=True):
                difference = None if variant == baseline else paired_difference(row, against)
                entries[variant]["metrics"][name]["difference"] = difference
        details = {"seeds": self.seeds.tolist(), "baseline": baseline, "variants": entries}
        super().__init__("compare", diagrams[baseline], details)

    def signals(self, variant: str, seed: int) -> dict[str, Array]:
        """One run's `t` and signals, read from its file. A failed run has those up to its failure."""
        for run in self._sample(variant):
            if run.seed == seed:
                return run.signals()
        raise KeyError(f"No run has the seed {seed}.")

    def response(self, variant: str) -> dict[str, Response]:
        """For each signal, `t`, `mean` and `sd` over the runs that finished."""
        return responses(self._sample(variant))

    def figures(self) -> dict[str, "Figure"]:
        from blockflow.views.study_plots.raincloud import raincloud
        from blockflow.views.study_plots.response_plots import plot_responses

        figures = {}
        if self._quantities:
            figures["responses"] = plot_responses(self._quantities, self._labels(), self.summary["name"])
        if self.metrics:
            featured = {name: self.metrics[name] for name in self._featured}
            figures["raincloud"] = raincloud(featured, self._labels(), self.summary["name"])
        return figures

    def _sample(self, variant: str) -> Sample:
        if variant not in self._samples:
            raise KeyError(f"The variant '{variant}' was not compared. {suggest(variant, self.variants)}")
        return self._samples[variant]

    def _labels(self) -> list[str]:
        gap = "\N{NO-BREAK SPACE}"
        return [
            f"{variant} ({failed.sum()}{gap}of{gap}{len(failed)}{gap}failed)" if failed.any() else variant
            for variant, failed in zip(self.variants, self.failed, strict=True)
        ]

    @functools.cached_property
    def _quantities(self) -> list["Quantity"]:
        from blockflow.views.study_plots.response_plots import quantities

        graphs = (graph_of(diagram) for diagram in self._diagrams.values())
        return quantities(zip(self._labels(), graphs, map(self.response, self.variants), strict=True))

    def _add_plots(self, report: "Report") -> None:
        if self._quantities:
            report.heading("Responses")
            report.plots([quantity.panel() for quantity in self._quantities])

    def _headline(self) -> str:
        about = f"{counted(len(self.variants), 'variant')} on {counted(len(self.seeds), 'seed')}"
        return f"{about}, {self.failed.sum()} of {counted(self.failed.size, 'run')} failed"

    def _tables(self) -> list[TextTable]:
        entries = self.summary["variants"]
        if not self.metrics:
            rows = [[name, entry["failed"], entry["step_ms"]] for name, entry in entries.items()]
            return [TextTable("No metric: add a Cost block for one", ["variant", "failed", "step ms"], rows)]
        tables = [table for name in self._featured for table in self._tables_of(name)]
        asides = [
            [name, *(entry["metrics"][name]["mean"] for entry in entries.values())]
            for name, values in self.metrics.items()
            if name not in self._featured and np.nan_to_num(values).any()
        ]
        return tables + [TextTable("Means of the other metrics", ["metric", *entries], asides)] * bool(asides)

    def _tables_of(self, metric: str) -> list[TextTable]:
        levels, changes = [], []
        for name, entry in self.summary["variants"].items():
            found = entry["metrics"][metric]
            spread = [found["mean"], found["median"], found["sd"], interval(found["ci95"]), found["max"]]
            levels.append([name, found["count"], entry["failed"], *spread, entry["step_ms"]])
            if paired := found["difference"]:
                change = [paired["mean"], interval(paired["ci95"]), paired["lower"], paired["p"]]
                changes.append([name, paired["pairs"], *change])
        header = ["variant", "n", "failed", "mean", "median", "sd", "95% CI of mean", "max", "step ms"]
        paired_header = ["variant", "pairs", "mean", "95% CI of mean", "lower on", "p"]
        differences = TextTable(
            f"{metric} minus that of {self.baseline}, seed by seed", paired_header, changes
        )
        return [TextTable(metric, header, levels), *[differences] * bool(changes)]

    def _statistics(self) -> TextTable:
        labelled = (([name], entry) for name, entry in self.summary["variants"].items())
        return seed_statistics.table_of_statistics(["variant"], labelled, paired=True)

    def _runs(self) -> TextTable:
        return seed_statistics.table_of_runs(
            ["variant"], [([name], sample) for name, sample in self._samples.items()]
        )

    def warnings(self) -> list[str]:
        return seed_statistics.notes_on(self._samples.items())


def overview(comparison: Comparison) -> tuple[str, list[TextTable], list["Quantity"]]:
    """The headline, tables and responses, for the editor. It is a function so that it is not public."""
    return comparison._headline(), comparison._tables(), comparison._quantities
