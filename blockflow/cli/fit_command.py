"""`blockflow fit`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from blockflow.cli import options
from blockflow.cli.terminal import print_outcome, progress_bar
from blockflow.core.errors import InputError, Where

if TYPE_CHECKING:
    from blockflow.data.tables import TableFormat


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def fit(
    data: Annotated[
        list[str],
        typer.Argument(
            metavar="DATA...", help="A table with a row for each sample. Several are separate experiments."
        ),
    ],
    inputs: Annotated[list[str], _option("COLUMNS", "By name or by number from 0, with commas between.")],
    outputs: Annotated[list[str], _option("COLUMNS", "The measured outputs, in the same way.")],
    disturbances: Annotated[
        list[str] | None, _option("COLUMNS", "Measured inputs that a controller cannot move.")
    ] = None,
    rows: Annotated[
        list[str] | None, _option("START:STOP", "The training rows, from 0, without STOP. May be repeated.")
    ] = None,
    test_data: Annotated[str | None, _option("FILE", "Score the model on another table.")] = None,
    test_rows: Annotated[
        list[str] | None, _option("START:STOP", "Score it on these rows. May be repeated.")
    ] = None,
    test_inputs: Annotated[list[str] | None, _option("COLUMNS", "Score it with these inputs.")] = None,
    test_outputs: Annotated[list[str] | None, _option("COLUMNS", "Score it on these outputs.")] = None,
    time_column: Annotated[
        str | None, _option("COLUMN", "The column of times, or none to ignore it.")
    ] = None,
    dt: Annotated[
        float | None, _option("SECONDS", "The sample period. A log with times is resampled.")
    ] = None,
    horizon: Annotated[
        int | None, _option("N", "The rows in each free run while training. By default, fit chooses.")
    ] = None,
    effort: Annotated[float, _option("X", "Scales the work: less is quicker, more tries more.")] = 1.0,
    seed: Annotated[int, _option("N", "Sets the random reservoirs.")] = 0,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    separator: Annotated[str | None, _option(",|;|tab|space", "What stands between cells.")] = None,
    decimal: Annotated[str | None, _option(".|,", "The decimal mark.")] = None,
    header: Annotated[bool | None, typer.Option(help="Whether a row names the columns.")] = None,
    skip_lines: Annotated[int, _option("N", "Lines to ignore at the top of the file.")] = 0,
    encoding: Annotated[str | None, _option("NAME", "The code page, such as cp1251.")] = None,
    dates: Annotated[str | None, _option("dmy|mdy|ymd", "The order of day, month and year.")] = None,
    time_unit: Annotated[str | None, _option("ns|us|ms|s|min|h|d", "The unit of a numeric time.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of a workbook.")] = None,
    tag_column: Annotated[
        str | None, _option("COLUMN", "With one signal a row: the column that names it.")
    ] = None,
    value_column: Annotated[
        str | None, _option("COLUMN", "With one signal a row: the column of its value.")
    ] = None,
    gaps: Annotated[
        str, _option("refuse|hold|interpolate", "What to do where values are missing.")
    ] = "refuse",
) -> None:
    """Learn a model from logged tables, and save it with its errors, plot and report."""
    from blockflow import fit

    format = _table_format(
        separator=separator,
        decimal=decimal,
        header=header,
        skip_lines=skip_lines,
        encoding=encoding,
        dates=dates,
        time_unit=time_unit,
        sheet=sheet,
        tag_column=tag_column,
        value_column=value_column,
        gaps=gaps,
    )
    folder = out or options.default_folder(data[0], "fit")
    with progress_bar("fitting") as show:
        result = fit(
            data,
            _columns(inputs),
            _columns(outputs),
            disturbances=_columns(disturbances or []),
            rows=rows or None,
            time_column=False if time_column == "none" else time_column,
            dt=dt,
            format=format,
            test_data=test_data,
            test_rows=test_rows or None,
            test_inputs=_columns(test_inputs) if test_inputs else None,
            test_outputs=_columns(test_outputs) if test_outputs else None,
            horizon=horizon,
            effort=effort,
            seed=seed,
            out=folder,
            overwrite=overwrite,
            progress=show,
        )
    print_outcome(result.summary, str(result), result.summary["warnings"], folder, as_json)


def _columns(lists: list[str]) -> list[str]:
    return [name.strip() for names in lists for name in names.split(",") if name.strip()]


def _table_format(**given: Any) -> "TableFormat":
    from pydantic import ValidationError

    from blockflow.data.tables import TableFormat

    try:
        return TableFormat(**given)
    except ValidationError as invalid:
        first = invalid.errors()[0]
        option = "--" + str(first["loc"][0]).replace("_", "-")
        raise InputError(first["msg"].replace("Input", "This") + ".", Where(option)) from None
