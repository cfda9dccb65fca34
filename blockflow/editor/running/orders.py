"""What the server and the worker say to each other, as a line of JSON each."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, TypeAdapter

from blockflow.language.documents.wire_syntax import End


class Run(BaseModel):
    kind: Literal["run"]
    variant: str | None = None
    with_plans: bool = False


class Compare(BaseModel):
    kind: Literal["compare"]
    variants: list[str] = Field(min_length=1)
    seeds: int


Work = Annotated[Run | Compare, Field(discriminator="kind")]


class Job(BaseModel):
    """The diagram as the editor has it. `has_unsaved_parts`: a subsystem differs from its file."""

    number: int
    work: Work
    path: Path
    texts: dict[Path, str]
    trusted: frozenset[Path]
    has_unsaved_parts: bool


class Control(BaseModel):
    action: Literal["pause", "resume", "stop"]


class Question(BaseModel):
    """Which signal an output had in the last run."""

    number: int
    output: End
    inside: list[str]


Order = Job | Control | Question
ORDERS = TypeAdapter[Order](Order)
