"""The options that settle what a table file leaves open."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from blockflow.core.time_units import TimeUnit

Separator = Literal[",", ";", "|", "tab", "space"]
DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]
Gaps = Literal["refuse", "hold", "interpolate"]


class TableFormat(BaseModel):
    """How to read a table. What is left unset is found from the file."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    separator: Separator | None = Field(default=None, description="What stands between cells.")
    decimal: DecimalMark | None = Field(default=None, description="The decimal mark.")
    header: bool | None = Field(default=None, description="Whether a row names the columns.")
    skip_lines: int = Field(default=0, ge=0, description="Lines to ignore at the top of the file.")
    encoding: str | None = Field(default=None, description="The code page, such as cp1251.")
    dates: DateOrder | None = Field(default=None, description="The order of day, month and year.")
    time_unit: TimeUnit | None = Field(default=None, description="The unit of a numeric time.")
    sheet: str | None = Field(default=None, description="The sheet of a workbook.")
    tag_column: str | None = Field(
        default=None, description="With one signal a row: the column that names it."
    )
    value_column: str | None = Field(
        default=None, description="With one signal a row: the column of its value."
    )
    gaps: Gaps = Field(default="refuse", description="What to do where values are missing.")
