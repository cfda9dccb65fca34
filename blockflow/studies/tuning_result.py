"""What a search found."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from blockflow.data.output_folder import OutputFolder
from blockflow.data.plain_values import plain
from blockflow.data.table_writer import TextTable
from blockflow.diagram import Diagram, document_of
from blockflow.studies import seed_statistics
from blockflow.studies.comparison import Comparison
from blockflow.studies.parameter_space import Axis, as_array, for_plots
from blockflow.studies.seed_statistics import Sample
from blockflow.studies.study_result import StudyResult, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from blockflow.views.panels import Panel
    from blockflow.views.report import Report

TUNED = "tuned.yaml"


class Trial(NamedTuple):
    """score: lower is better, and infinity is a failure."""

    point: Sequence[Any]
    runs: Sample
    score: float


class Tuning(StudyResult):
    """What `tune` gives. `best` holds the winning values, `diagram` has them set, and `check` compares it with
    the untuned diagram on fresh seeds. `parameters[name]` and `values` are by trial, with NaN for a failed one.
    """

    _CAPTIONS: ClassVar[dict[str, str]] = {
        "history": "The mean of each trial over the search's seeds, and the best so far.",
        "scatter": "The same trials against each parameter in turn.",
        **{name: f"On fresh seeds. {caption}" for name, caption in Comparison._CAPTIONS.items()},
    }
    _OTHER_FILES = (TUNED,)

    def __init__(
        self,
        diagram: Diagram,
        axes: Sequence[Axis],
        trials: Sequence[Trial],
        best: int,
        check: Comparison,
        *,
        metric: str,
        maximize: bool,
        sampler: str,
    ) -> None:
        self.diagram, self.check, self.metric = diagram, check, metric
        if metric in check.metrics:
            check._featured = [metric]
        self.parameters = {axis.path: as_array([at.point[n] for at in trials]) for n, axis in enumerate(axes)}
        self.best = dict(zip(self.parameters, trials[best].point, strict=True))
        scores = np.array([trial.score if math.isfinite(trial.score) else math.nan for trial in trials])
        self.values = -scores if maximize else scores
        self._axes, self._trials, self._best = axes, trials, best
        names = seed_statistics.metric_names(trial.runs for trial in trials)
        entries = [
            {
                "trial": number,
                "parameters": dict(zip(self.parameters, plain(trial.point), strict=True)),
                "value": float(self.values[number]),
                **seed_statistics.summarize(trial.runs, names),
            }
            for number, trial in enumerate(trials)
        ]
        details = {
            "metric": metric,
            "maximize": maximize,
            "sampler": sampler,
            "seeds": [run.seed for run in trials[0].runs],
            "best": {key: entries[best][key] for key in ("trial", "parameters", "value")},
            "check": {key: check.summary[key] for key in ("seeds", "baseline", "variants")},
            "trials": entries,
        }
        super().__init__("tune", diagram, details)

    def figures(self) -> dict[str, "Figure"]:
        from blockflow.views.study_plots.curves import scatter
        from blockflow.views.study_plots.history import plot_history
        from blockflow.views.study_plots.parameter_points import ParameterPoints

        points, title = [trial.point for trial in self._trials], self.summary["name"]
        spread, failed = np.full(len(points), np.nan), np.isnan(self.values)
        sampled = ParameterPoints(for_plots(self._axes), points, self.metric, self.values, spread, failed)
        return {
            "history": plot_history(self._history(), title),
            "scatter": scatter(sampled, title, best=self._best),
            **self.check.figures(),
        }

    def _history(self) -> "Panel":
        from blockflow.views.study_plots.history import history_panel

        return history_panel(self.values, self.metric, self.summary["maximize"])

    def _add_plots(self, report: "Report") -> None:
        report.heading("History")
        report.plots([self._history()], "trial")
        self.check._add_plots(report)

    def _write(self, output: OutputFolder) -> None:
        output.write(TUNED, document_of(self.diagram).as_yaml(output.path))
        super()._write(output)

    def _headline(self) -> str:
        about = f"{counted(len(self.values), 'trial')} on {counted(len(self.summary['seeds']), 'seed')}"
        return f"{about} by {self.summary['sampler']} search, {np.isnan(self.values).sum()} failed"

    def _tables(self) -> list[TextTable]:
        ranked = sorted(enumerate(self._trials), key=lambda pair: pair[1].score)[:5]
        rows = [[number, *trial.point, float(self.values[number])] for number, trial in ranked]
        checks = self.check._tables()
        fresh = f"{checks[0].title} on fresh seeds {self.check.seeds[0]} to {self.check.seeds[-1]}"
        best = TextTable("The best trials", ["trial", *self.parameters, self.metric], rows)
        return [best, checks[0]._replace(title=fresh), *checks[1:]]

    def _statistics(self) -> TextTable:
        rows = [
            [entry["trial"], *entry["parameters"].values(), entry["runs"], entry["failed"], entry["value"]]
            for entry in self.summary["trials"]
        ]
        return TextTable("Trials", ["trial", *self.parameters, "runs", "failed", "value"], rows)

    def _runs(self) -> TextTable:
        labelled = [
            (["search", number, *trial.point], trial.runs) for number, trial in enumerate(self._trials)
        ]
        for name, sample in self.check._samples.items():
            winner = [self._best, *self.best.values()]
            labelled.append(([name, *(winner if name == "tuned" else [None] * len(winner))], sample))
        return seed_statistics.table_of_runs(["stage", "trial", *self.parameters], labelled)

    def warnings(self) -> list[str]:
        failed = {f"trial {n}": trial.runs for n, trial in enumerate(self._trials) if math.isinf(trial.score)}
        return [*self.check.warnings(), *self._verdict(), *seed_statistics.notes_on(failed.items())]

    def _verdict(self) -> list[str]:
        paired = self.check.summary["variants"]["tuned"]["metrics"].get(self.metric, {}).get("difference")
        if not paired or (paired["ci95"][0] > 0 if self.summary["maximize"] else paired["ci95"][1] < 0):
            return []
        return ["On fresh seeds the winner is not clearly better than the untuned diagram."]
