"""What a fit leaves in its output folder."""

from pathlib import Path

import numpy as np

from blockflow import Line, OutputFolder, Panel, Report
from blockflow.blocks.identification.fitting.fit_result import Fit, FreeRun, error_table
from blockflow.blocks.identification.network import Array


def write_files(folder: OutputFolder, result: Fit) -> None:
    folder.write("model.json", result.model.text())
    folder.write("summary.json", result.summary)
    with folder.writing("prediction.csv") as draft:
        _write_prediction(draft, [*((0, run) for run in result.experiments), *enumerate(result.tests, 1)])
    run = result.tests[0] if result.tests else result.training
    held_back = ", ".join(f"{error:.3g}" for error in result.summary["held_back"]["rmse"])
    plot = Report.png(
        _panels(run),
        f"{Path(run.log.source).name}: free run on the {run.label}",
        note=f"{_method(run)} RMSE on rows held back: {held_back}.",
        x_label=_axis(run)[0],
    )
    folder.write("plot.png", plot)
    folder.write("report.html", _report(result).html())


def _write_prediction(path: Path, runs: list[tuple[int, FreeRun]]) -> None:
    """Columns are numbered, so that no name from a user's file can reach a spreadsheet as a formula."""
    inputs, outputs = runs[0][1].log.u.shape[1], runs[0][1].log.y.shape[1]
    signals = (("u", inputs), ("y", outputs), ("y_hat", outputs))
    names = [name if width == 1 else f"{name}[{i}]" for name, width in signals for i in range(width)]
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write(",".join(["test", "k", *names]) + "\n")
        for test, run in runs:
            for k, row in enumerate(np.hstack([run.log.u, run.log.y, run.predicted])):
                file.write(",".join(map(repr, [test, k, *row.tolist()])) + "\n")


def _report(result: Fit) -> Report:
    summary, log = result.summary, result.training.log
    signals = f"{', '.join(log.input_names)} → {', '.join(log.output_names)}"
    report = Report(f"Model of {Path(log.source).name}", signals)
    for warning in summary["warnings"]:
        report.warning(warning)
    title, header, rows = error_table(result)
    report.heading(title)
    report.table(header, rows)
    for run in [*result.tests, *result.experiments]:
        report.heading(f"{run.label.capitalize()} of {Path(run.log.source).name}")
        report.text(_method(run))
        report.plots(_panels(run), x_label=f"{_axis(run)[0]} in the {run.label}")
    report.heading("Model")
    facts = {name: summary[name] for name in ("dt", "horizon", "effort", "seed")} | summary["model"]
    for name, ends in zip(log.output_names, facts.pop("saturation"), strict=True):
        facts[f"{name} saturates at"] = ", ".join(f"{end:g}" for end in ends if end is not None) or None
    report.table(["", "value"], facts.items())
    report.heading("Settings tried")
    report.text("Best first, by the error on held-back rows with a charge for complexity.")
    settings = [name for name in summary["trials"][0] if name != "rmse"]
    report.table(
        [*settings, *(f"RMSE of {name}" for name in log.output_names)],
        ([*(trial[name] for name in settings), *trial["rmse"]] for trial in summary["trials"]),
    )
    return report


def _panels(run: FreeRun) -> list[Panel]:
    log, (_, x) = run.log, _axis(run)
    panels = []
    for name, measured, predicted, rmse in zip(
        log.output_names, log.y.T, run.predicted.T, run.rmse, strict=True
    ):
        free = slice(run.warmup - 1, None)
        lines = [
            Line("measured", x, measured, color="black"),
            Line("model", x[free], predicted[free]),
        ]
        error = Line("", x[free], (predicted - measured)[free], color="grey")
        panels += [Panel(name, lines, title=f"RMSE {rmse:.3g}"), Panel("error", [error])]
    inputs = zip(log.input_names, log.u.T, strict=True)
    return panels + [Panel(name, [Line("", x, signal, held=True)]) for name, signal in inputs]


def _axis(run: FreeRun) -> tuple[str, Array]:
    steps = np.arange(len(run.predicted), dtype=float)
    return ("time (s)", run.log.dt * steps) if run.log.dt else ("row", run.log.rows.start + steps)


def _method(run: FreeRun) -> str:
    return f"The model sees the measured output for {run.warmup} rows, and then only the input."
