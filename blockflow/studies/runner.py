"""Getting a study's runs: from its folder where they are stored, and from workers where they are not."""

import logging
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Self, TypedDict, Unpack, get_args

from blockflow.core.errors import InputError, RunError, suggest
from blockflow.data.output_folder import OutputFolder, atomically, relative_path, remove_drafts
from blockflow.diagram import PathLike
from blockflow.simulation.engine.simulation import EngineName
from blockflow.studies.cases import Case, whole_number
from blockflow.studies.execution.cluster import Cluster
from blockflow.studies.execution.processes import Processes, cores
from blockflow.studies.execution.task import Order, Reply, Task, ThisProcess, Workers
from blockflow.studies.provenance import digest, files_digest
from blockflow.studies.run_files import Run, read_run

RUNS = "runs"

_log = logging.getLogger("blockflow")


class Options(TypedDict, total=False):
    """How any study runs. None of these changes a result, except that the engines differ by rounding.

    jobs: local processes, by default one for each core.
    scheduler: the address of a Dask scheduler to use instead.
    out: the folder to store runs in, to resume from and to write results to.
    overwrite: replace earlier results there, instead of moving them to earlier/.
    progress: called with the runs finished and the runs in all.
    """

    engine: EngineName
    jobs: int | None
    scheduler: str | None
    out: PathLike | None
    overwrite: bool
    progress: Callable[[int, int], None] | None


class Runner:
    """A context manager, which holds the workers and has the folder to itself.

    total: the runs that are expected. names: the files to come, which must not replace what `cases` read.
    watch: is shown each run, and may raise.
    """

    def __init__(
        self,
        total: int,
        *,
        names: Sequence[str],
        cases: Iterable[Case],
        watch: Callable[[Run], None] | None = None,
        **options: Unpack[Options],
    ) -> None:
        for name in options.keys() - Options.__annotations__.keys():
            raise TypeError(f"A study has no option '{name}'. {suggest(name, Options.__annotations__)}")
        self.engine, self.total, self.finished, self.reused = options.get("engine", "auto"), total, 0, 0
        if self.engine not in get_args(EngineName):
            raise InputError(
                f"There is no engine '{self.engine}'. {suggest(self.engine, get_args(EngineName))}"
            )
        if (jobs := options.get("jobs")) is not None and options.get("scheduler"):
            raise InputError(
                "Give --jobs or --scheduler, not both: a cluster's workers set its number of jobs."
            )
        self._jobs = min(cores() if jobs is None else whole_number("jobs", jobs, 1), total)
        self._options, self._names, self._watch = options, names, watch
        self._inputs = {file for case in cases for file in case.files}
        self._shown: set[str] = set()

    def __enter__(self) -> Self:
        out, overwrite = self._options.get("out"), self._options.get("overwrite", False)
        with ExitStack() as stack:
            self._workers = self._hire()
            stack.callback(self._workers.close)
            if out is None:
                self.output, self._folder = None, Path(tempfile.mkdtemp(prefix="blockflow-"))
                weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
            else:
                # The runs are not in the folder's manifest, so they stay when earlier results move aside.
                folder = OutputFolder(out, self._names, overwrite=overwrite, inputs=self._inputs)
                self.output, self._folder = stack.enter_context(folder), Path(out).absolute() / RUNS
                self._folder.mkdir(exist_ok=True)
                remove_drafts(self._folder)
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stack.__exit__(kind, error, trace)
        if self.reused and error is None:
            _log.info("%d of the %d runs were stored already.", self.reused, self.total)

    def run(
        self, cases: Iterable[Case], seeds: Sequence[int], *, with_signals: bool = False
    ) -> list[list[Run]]:
        """For each case, its runs in the order of the seeds."""
        rows = [[Task(case, Order(seed, self.engine, with_signals)) for seed in seeds] for case in cases]
        runs: dict[Path, Run] = {}
        missing: dict[Path, Task] = {}
        # Seed by seed, so that a study cut short has whole pairs, and a faulty case shows early.
        for task in (task for column in zip(*rows, strict=True) for task in column):
            file = self._file(task)
            if file in runs or file in missing:
                self._count(None)
            elif (stored := read_run(file)) is None:
                missing[file] = task
            else:
                runs[file] = stored
                self.reused += 1
                self._count(stored)
        for task, reply in self._workers.perform(list(missing.values())):
            run = runs[self._file(task)] = self._keep(task, reply)
            self._count(run)
        return [[runs[self._file(task)] for task in row] for row in rows]

    def _hire(self) -> Workers:
        if scheduler := self._options.get("scheduler"):
            return Cluster(scheduler)
        return Processes(self._jobs) if self._jobs > 1 else ThisProcess()

    def _file(self, task: Task) -> Path:
        seed, *manner = task.order
        return self._folder / f"{digest(task.case.key, manner)}-{seed}.zip"

    def _keep(self, task: Task, reply: Reply) -> Run:
        if files_digest(task.case.files) != task.case.contents:
            names = ", ".join(relative_path(file, Path()) for file in task.case.files[:10])
            raise RunError(f"One of the diagram's files changed during the study ({names}). Run it again.")
        for note in reply.notes:
            if note not in self._shown:
                self._shown.add(note)
                _log.warning("%s", note)
        if not reply.content:  # Its cause may pass, so it is not stored.
            return Run(task.order.seed, reply.error, refused=reply.refused)
        with atomically(self._file(task)) as draft:
            draft.write_bytes(reply.content)
        return read_run(self._file(task)) or Run(task.order.seed, "The run's file could not be read back.")

    def _count(self, run: Run | None) -> None:
        if run is not None and self._watch is not None:
            self._watch(run)
        self.finished += 1
        if progress := self._options.get("progress"):
            progress(self.finished, self.total)
