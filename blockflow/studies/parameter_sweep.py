"""A diagram on a grid of parameter values, or on random draws of them."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np

from blockflow.core.errors import InputError, Where
from blockflow.data.plain_values import plain
from blockflow.data.table_writer import TextTable
from blockflow.diagram import Diagram, PathLike
from blockflow.studies import seed_statistics
from blockflow.studies.cases import (
    BASE,
    Case,
    Settings,
    changed,
    seed_list,
    taking,
    variants_of,
    whole_number,
)
from blockflow.studies.parameter_space import (
    Axis,
    Choices,
    Space,
    as_array,
    for_plots,
    label,
    read_space,
    settings_at,
)
from blockflow.studies.provenance import Provenance
from blockflow.studies.runner import Options, Runner
from blockflow.studies.seed_statistics import MainMetric, Sample
from blockflow.studies.study_result import StudyResult, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from blockflow.views.report import Report
    from blockflow.views.study_plots.parameter_points import ParameterPoints

Point = Sequence[Any]

_MOST_ROWS_SHOWN, _MOST_LINES, _MOST_MAPS = 30, 8, 9


def sweep(
    diagram: Diagram | PathLike,
    over: Space,
    *,
    draws: int | None = None,
    sampler_seed: int = 0,
    seeds: int | Iterable[int] = 1,
    metric: str | None = None,
    variants: Iterable[str] = (),
    settings: Settings = None,
    steps: int | None = None,
    **options: Unpack[Options],
) -> "Sweep":
    """Run every combination of values, or `draws` random ones, as `blockflow sweep` does.

    over: such as {"ctrl.horizon": [5, 10, 20], "ctrl.temperature": "0.1..10:log:7"}.
    sampler_seed: sets the draws.
    settings: as for `compare`.
    metric: the one to plot, by default the cost.
    variants: with several, each runs at every point.
    options: engine, jobs, scheduler, out, overwrite and progress. Nothing is kept without `out`.
    """
    diagrams = variants_of(diagram, variants or [BASE], settings, steps)
    axes = read_space(over, diagrams.values())
    grids = [] if draws is not None else [axis.grid() for axis in axes]
    count = math.prod(map(len, grids)) if draws is None else whole_number("draws", draws, 1)
    listed = seed_list(seeds, count * len(diagrams))
    points = list(itertools.product(*grids)) if draws is None else _drawn(axes, count, sampler_seed)
    cases = _cases(diagrams, axes, points)
    if len(diagrams) > 1:
        axes.append(Choices("variant", Where("--variant"), list(diagrams)))
        points = [(*point, name) for point in points for name in diagrams]
    main, total = MainMetric(metric), len(cases) * len(listed)
    with Runner(total, names=Sweep._file_names(), cases=cases, watch=main.watch, **options) as runner:
        runs = runner.run(cases, listed)
        seed_statistics.refuse_if_none_began(runs)
        found = Sweep(cases[0].diagram, axes, points, runs, main.name, is_grid=draws is None)
        if runner.output is not None:
            found._write(runner.output)
    return found


def _drawn(axes: Sequence[Axis], count: int, seed: int) -> list[tuple[Any, ...]]:
    """Point by point, so that more draws begin with the same ones."""
    random = np.random.default_rng(whole_number("sampler_seed", seed, 0))
    return [tuple(axis.draw(random) for axis in axes) for _ in range(count)]


def _cases(diagrams: Mapping[str, Diagram], axes: Sequence[Axis], points: Sequence[Point]) -> list[Case]:
    provenance, takers = Provenance(), {axis.path: taking(diagrams, axis.path) for axis in axes}
    cases = []
    for point, name in itertools.product(points, diagrams):
        settings = [setting for setting in settings_at(axes, point) if name in takers[setting.path]]
        try:
            cases.append(Case.of(changed(diagrams[name], settings), provenance))
        except InputError as error:
            place = label(axes, point) + f", in variant {name}" * (len(diagrams) > 1)
            (message, where), *more = error.problems
            raise InputError(f"{message} (At {place}.)", where, *more) from None
    return cases


class Sweep(StudyResult):
    """What `sweep` gives. `parameters[name]` has a value for each point. `metrics["cost"]` and `failed` have
    a row for each point and a column for each of `seeds`. The points of a grid reshape to `shape`.
    """

    _CAPTIONS: ClassVar[dict[str, str]] = {
        "lines": "The mean over the runs that finished, with one standard deviation on either side.",
        "heatmap": "The mean over the runs that finished. The lowest is outlined.",
        "scatter": "The mean at each point over the runs that finished, against each parameter in turn.",
    }

    def __init__(
        self,
        diagram: Diagram,
        axes: Sequence[Axis],
        points: Sequence[Point],
        runs: Sequence[Sample],
        metric: str,
        is_grid: bool,
    ) -> None:
        names = seed_statistics.metric_names(runs) or [metric]
        self.metric, self.seeds = metric, np.array([run.seed for run in runs[0]])
        self.shape = tuple(len(axis.grid()) for axis in axes) if is_grid else (len(points),)
        self.parameters = {axis.path: as_array([point[n] for point in points]) for n, axis in enumerate(axes)}
        self.metrics = seed_statistics.by_metric(runs, names)
        self.failed = np.array([[run.failed for run in sample] for sample in runs])
        self._axes, self._points, self._samples, self._is_grid = axes, points, runs, is_grid
        entries = [
            {
                "parameters": dict(zip(self.parameters, plain(point), strict=True)),
                **seed_statistics.summarize(sample, names),
            }
            for point, sample in zip(points, runs, strict=True)
        ]
        details = {
            "seeds": self.seeds.tolist(),
            "metric": metric,
            "shape": list(self.shape),
            "points": entries,
        }
        super().__init__("sweep", diagram, details)

    def figures(self) -> dict[str, "Figure"]:
        from blockflow.views.study_plots.curves import lines, scatter
        from blockflow.views.study_plots.heatmap import heatmap

        suitable = {}
        if self._is_grid and math.prod(self.shape[1:]) <= _MOST_LINES:
            suitable["lines"] = lines
        if len(self.shape) > 1 and math.prod(self.shape[2:]) <= _MOST_MAPS:
            suitable["heatmap"] = heatmap
        sampled, title = self._parameter_points(), self.summary["name"]
        return {name: draw(sampled, title) for name, draw in suitable.items()} or {
            "scatter": scatter(sampled, title)
        }

    def _parameter_points(self) -> "ParameterPoints":
        from blockflow.views.study_plots.parameter_points import ParameterPoints

        mean, sd = (np.array([found[key] for found in self._of_metric()]) for key in ("mean", "sd"))
        return ParameterPoints(
            for_plots(self._axes), self._points, self.metric, mean, sd, self.failed.sum(axis=1)
        )

    def _add_plots(self, report: "Report") -> None:
        report.heading("By parameter")
        for path, panel in self._parameter_points().panels().items():
            report.plots([panel], path)

    def _of_metric(self) -> list[dict[str, Any]]:
        return [entry["metrics"][self.metric] for entry in self.summary["points"]]

    def _headline(self) -> str:
        about = f"{counted(len(self._points), 'point')} on {counted(len(self.seeds), 'seed')}"
        return f"{about}, {self.failed.sum()} of {counted(self.failed.size, 'run')} failed"

    def _tables(self) -> list[TextTable]:
        keys = ["mean", "median", "sd"] if len(self.seeds) > 1 else ["mean"]
        rows: list[list[Any]] = [
            [*point, int(failed.sum()), *map(found.get, keys)]
            for point, failed, found in zip(self._points, self.failed, self._of_metric(), strict=True)
        ]
        title, first = self.metric, len(self._axes)
        if len(rows) > _MOST_ROWS_SHOWN:
            title += f", the lowest 10 of {len(rows):,} points"
            rows = sorted(rows, key=lambda row: (row[first], np.nan_to_num(row[first + 1], nan=np.inf)))[:10]
        return [TextTable(title, [*self.parameters, "failed", *keys], rows)]

    def _statistics(self) -> TextTable:
        labelled = zip(self._points, self.summary["points"], strict=True)
        return seed_statistics.table_of_statistics(list(self.parameters), labelled)

    def _runs(self) -> TextTable:
        return seed_statistics.table_of_runs(
            list(self.parameters), list(zip(self._points, self._samples, strict=True))
        )

    def warnings(self) -> list[str]:
        labels = (label(self._axes, point) for point in self._points)
        return seed_statistics.notes_on(zip(labels, self._samples, strict=True))
