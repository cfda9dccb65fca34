"""What the results of all studies share: a summary, tables and figures, on disk and in a notebook."""

import base64
import html
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

from blockflow.core.extras import require
from blockflow.core.versions import versions
from blockflow.data.output_folder import OutputFolder
from blockflow.data.table_writer import TextTable, shown
from blockflow.diagram import Diagram, PathLike, document_of, graph_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from blockflow.views.report import Report

FORMAT = 1
_FIGURE_FORMATS = ("png", "pdf")


class StudyResult(ABC):
    """`summary` is what `--json` prints, with NaN for null."""

    # The name of each figure that a study of this kind may draw, and its caption.
    _CAPTIONS: ClassVar[dict[str, str]]
    _OTHER_FILES: ClassVar[tuple[str, ...]] = ()

    def __init__(self, study: str, diagram: Diagram, details: dict[str, Any]) -> None:
        self.summary = {
            "format": FORMAT,
            "study": study,
            "name": diagram.name,
            **details,
            "versions": versions(),
        }
        self._diagram = diagram

    @abstractmethod
    def figures(self) -> dict[str, "Figure"]:
        """The matplotlib figures by name, drawn afresh, to restyle or save as one likes."""

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each run, as in runs.csv."""
        runs = self._runs()
        return require("pandas", extra="pandas").DataFrame(runs.rows, columns=runs.header)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the tables, figures and report. An earlier result moves to earlier/ unless `overwrite`."""
        with OutputFolder(folder, self._file_names(), overwrite=overwrite) as output:
            self._write(output)

    def __repr__(self) -> str:
        tables = (table.text() for table in self._tables())
        return "\n\n".join([f"{self.summary['name']}: {self._headline()}", *tables])

    def _repr_html_(self) -> str:
        from blockflow.views.style import render

        def row(cells: Any, tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(shown(cell))}</{tag}>' for cell in cells)}</tr>"

        parts = [f"<p><b>{html.escape(self.summary['name'])}</b>: {html.escape(self._headline())}</p>"]
        for title, header, rows in self._tables():
            body = "".join([row(header, "th"), *(row(cells, "td") for cells in rows)])
            parts.append(f"<table><caption>{html.escape(title)}</caption>{body}</table>")
        parts += [f"<p>{html.escape(note)}</p>" for note in self.warnings()]
        for name, figure in self.figures().items():
            png = base64.b64encode(render(figure, dpi=100)).decode()
            parts.append(f'<div><img src="data:image/png;base64,{png}" alt="{name}"></div>')
        return "\n".join(parts)

    @classmethod
    def _file_names(cls) -> list[str]:
        figures = (f"{name}.{kind}" for name in cls._CAPTIONS for kind in _FIGURE_FORMATS)
        return ["summary.json", "summary.csv", "runs.csv", "report.html", *figures, *cls._OTHER_FILES]

    def _write(self, output: OutputFolder) -> None:
        """The summary comes last, as the sign of a whole result."""
        from blockflow.views.report import Report, add_drawing
        from blockflow.views.style import render

        output.write("runs.csv", self._runs().csv())
        output.write("summary.csv", self._statistics().csv())
        report = Report(self.summary["name"], self._headline())
        for note in self.warnings():
            report.warning(note)
        for title, header, rows in self._tables():
            report.heading(title)
            report.table(header, rows)
        report.heading("Figures")
        for name, figure in self.figures().items():
            files = {kind: render(figure, kind) for kind in _FIGURE_FORMATS}
            report.figure(files["png"], self._CAPTIONS[name])
            for kind, content in files.items():
                output.write(f"{name}.{kind}", content)
        self._add_plots(report)
        report.heading("Runs")
        runs = self._runs()
        report.table(runs.header[:-1], [row[:-1] for row in runs.rows])
        report.heading("Diagram")
        add_drawing(report, graph_of(self._diagram))
        report.code(document_of(self._diagram).as_yaml(output.path), folded="Parameters")
        report.text(", ".join(f"{name} {version}" for name, version in versions().items()))
        output.write("report.html", report.html())
        output.write("summary.json", self.summary)

    @abstractmethod
    def _headline(self) -> str: ...

    @abstractmethod
    def _tables(self) -> list[TextTable]:
        """Those for people to read."""

    @abstractmethod
    def _statistics(self) -> TextTable:
        """summary.csv."""

    @abstractmethod
    def _runs(self) -> TextTable:
        """runs.csv."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """What the user should know about the study: the runs that failed or warned, and doubtful conclusions."""

    @abstractmethod
    def _add_plots(self, report: "Report") -> None:
        """The zoomable plots."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
