"""Rerun the two experiments of arXiv 2509.03839, print the tables, and put them and the figures into docs/.

It takes about ten minutes. The runs are stored under --out, so an interrupted rerun continues.
"""

import argparse
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import blockflow as bf
from blockflow.data.statistics import paired_difference
from blockflow.data.table_writer import interval, shown
from blockflow.views.style import render

VARIANTS = ("qpmpc", "mppi", "umppi", "feedback", "true_model", "hold")
PAPERS_OWN = VARIANTS[:3]
PAIRS = (("mppi", "qpmpc"), ("umppi", "mppi"), ("umppi", "hold"), ("feedback", "true_model"))


class Experiment(NamedTuple):
    """costs: the paper's table. published: where the authors' own configuration differs from their text."""

    diagram: str
    costs: tuple[int, int, int]
    published: dict[str, Any]


EXPERIMENTS = (
    Experiment("duffing", (3151, 1247, 1155), {"esn.activation": "identity"}),
    Experiment("four_tank", (2088, 1451, 1395), {"esn.activation": "tanhshrink", "ctrl.temperature": 1.12}),
)
STUDIES = [experiment.diagram + kind for experiment in EXPERIMENTS for kind in ("", "-published")]


def place_of(name: str, text: str) -> slice:
    """Where a study's tables stand in the page: between its own marker and the end marker after it."""
    found = list(re.finditer(rf"(?s)<!-- {name} -->\n((?:(?!<!--).)*)<!-- end -->", text))
    if len(found) != 1:
        raise SystemExit(f"paper.md must have the marker <!-- {name} --> once, followed by <!-- end -->.")
    return slice(*found[0].span(1))


def markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *([shown(cell) for cell in row] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def costs(comparison: bf.Comparison, experiment: Experiment) -> str:
    papers = dict(zip(PAPERS_OWN, map(float, experiment.costs), strict=True))
    rows = []
    for name, entry in comparison.summary["variants"].items():
        cost = entry["metrics"]["cost"]
        spread = [cost["mean"], interval(cost["ci95"]), cost["median"], cost["sd"]]
        rows.append([f"`{name}`", papers.get(name), *spread, entry["failed"]])
    return markdown(["variant", "paper", "mean", "95% CI", "median", "sd", "failed"], rows)


def differences(comparison: bf.Comparison) -> str:
    values = dict(zip(comparison.variants, comparison.metrics["cost"], strict=True))
    rows = []
    for first, second in PAIRS:
        if {first, second} <= values.keys():
            paired = paired_difference(values[first], values[second])
            lower = f"{paired['lower']} of {paired['pairs']}"
            rows.append([f"`{first}` − `{second}`", paired["mean"], interval(paired["ci95"]), lower])
    return markdown(["seed by seed", "mean", "95% CI", "seeds below zero"], rows)


def rerun(experiment: Experiment, given: argparse.Namespace) -> Iterator[tuple[str, str]]:
    """Each table, by the name that marks its place in docs/paper.md."""
    name, common = experiment.diagram, {"seeds": given.seeds, "steps": given.steps, "jobs": given.jobs}
    comparison = bf.compare(name, variants=VARIANTS, out=given.out / name, overwrite=True, **common)
    for kind, figure in comparison.figures().items():
        (given.docs / "images" / f"{name}-{kind}.png").write_bytes(render(figure, dpi=110))
    yield name, f"{costs(comparison, experiment)}\n{differences(comparison)}"
    out = given.out / f"{name}-published"
    comparison = bf.compare(
        name, variants=PAPERS_OWN, settings=experiment.published, out=out, overwrite=True, **common
    )
    yield out.name, f"{costs(comparison, experiment)}\n{differences(comparison)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument(
        "--steps", type=int, help="for a quick trial, together with --docs and a copy of docs/"
    )
    parser.add_argument(
        "--jobs", type=int, default=1, help="one job leaves all cores to each controller step"
    )
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    parser.add_argument("--docs", type=Path, default=Path(__file__).parents[1] / "docs")
    given = parser.parse_args()
    (given.docs / "images").mkdir(parents=True, exist_ok=True)
    page = given.docs / "paper.md"
    text = page.read_text("utf-8")
    for name in STUDIES:  # before the work, and not after it
        place_of(name, text)
    for experiment in EXPERIMENTS:
        for name, tables in rerun(experiment, given):
            print(f"{name}\n\n{tables}", flush=True)
            place = place_of(name, text)
            text = f"{text[: place.start]}\n{tables}\n{text[place.stop :]}"
            page.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
