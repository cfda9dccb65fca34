"""The steps of an export, in order: cut, lay out, compile, link, check, and write the folder."""

import logging
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numba
import numpy as np

from blockflow.core.errors import InputError, Problems
from blockflow.data.output_folder import OutputFolder
from blockflow.diagram import Diagram, graph_of
from blockflow.export import fmu_package, self_check
from blockflow.export.object_code import foreign_symbols, optimised
from blockflow.export.portable_ir import function_module, unit_module
from blockflow.export.stepper import Exported, Signal
from blockflow.export.targets import Target, Toolchain, find_target
from blockflow.export.tunables import Search, image_of
from blockflow.jit.dispatcher import reason_of
from blockflow.jit.linking import Options
from blockflow.jit.units import Unit, owners_behind
from blockflow.language.graph.cutting import plant_of
from blockflow.simulation.engine.program import Step

# A replay that differs by more than this share of the largest output is followed by a run in closed loop.
_EXACT = 1e-9
_log = logging.getLogger("blockflow")


class Export:
    """`plant` is a block's name, "none" for the whole diagram, or None for the evident one."""

    def __init__(
        self, diagram: Diagram, name: str, plant: str | None, inputs: Sequence[str], seed: int | None
    ) -> None:
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            raise InputError(
                f"The name '{name}' cannot begin a name in C. Give --name letters, digits and _ alone."
            )
        if name.upper() in ("R", "W", "X", "F"):
            raise InputError(
                f"With the name '{name}', {name.upper()}_OK would clash with C's own. Give another --name."
            )
        if len(set(inputs)) < len(inputs):
            raise InputError("--input names one block twice. Name each once.")
        self.name, self.whole = name, graph_of(diagram, seed=seed)
        self.plant = plant_of(self.whole) if plant is None else None if plant == "none" else plant
        for node in self.whole.with_role("external"):
            if node.name != self.plant:
                raise InputError(
                    f"{node.label} stands for the plant, so it must be cut out. Use --plant {node.name}.",
                    node.where,
                )
        self.exported = Exported(self.whole, self.plant, inputs)

        def with_params(params: dict[str, Any]) -> Exported:
            other = diagram.copy()
            other.set({f"params.{key}": value for key, value in params.items()})
            return Exported(graph_of(other, seed=seed), self.plant, inputs)

        self.image = image_of(self.exported)
        params = self.whole.document.params()
        self.search = Search(
            self.exported, {key: params[key] for key in self.whole.document.tree["params"]}, with_params
        )
        self._templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
            autoescape=lambda name: ".xml" in (name or ""),
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            keep_trailing_newline=True,
        )
        self._templates.filters |= {
            "comment": _in_a_comment,
            "c_name": lambda text: re.sub(r"\W+", "_", text, flags=re.ASCII).rstrip("_"),
        }

    def write(self, folder: Path, target: Target, fmi: int | None, overwrite: bool) -> dict[str, Any]:
        """Returns the summary. `fmi` is the version of an FMU, if one is wanted."""
        toolchain, name = Toolchain(target), self.name
        if fmi:
            fmu_package.folder_for(target, fmi)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            built = Path(scratch)
            objects, files = self._build(built, toolchain)
            if fmi:
                files.append(f"{name}.fmu")
                fmu_package.pack(built / files[-1], fmi, objects, toolchain, self._renderer(target))
            check = self._check(built, toolchain)
            (built / f"{name}.h").write_text(
                self._renderer(target)("header.h", check=check), encoding="utf-8"
            )
            with OutputFolder(folder, files, overwrite=overwrite, inputs=self.whole.files) as output:
                for file in files:
                    output.write(file, (built / file).read_bytes())
        return {
            "name": name,
            "target": target.name,
            "period_s": self.exported.period * self.whole.unit_seconds,
            "inputs": {signal.name: signal.width for signal in self.exported.inputs},
            "outputs": {signal.name: signal.width for signal in self.exported.outputs},
            "params": {each.name: [each.low, each.high] for each in self.search.tunables},
            "fixed_params": self.search.fixed,
            "memory_bytes": self._size,
            "check": check,
            "files": files,
            "warnings": list(self._warnings(check)),
        }

    @property
    def _size(self) -> int:
        """The params' present values follow the image."""
        return self.image.words.nbytes + 8 * len(self.search.tunables) + -8 * len(self.search.tunables) % 64

    def _build(self, folder: Path, toolchain: Toolchain) -> tuple[list[Path], list[str]]:
        """The object files, and the names of the files to hand over."""
        name, target, render = self.name, toolchain.target, self._renderer(toolchain.target)
        sources = {f"{name}.h": "header.h", "example.c": "example.c", "CMakeLists.txt": "CMakeLists.txt"}
        for file, template in (sources | {f"{name}_runtime.c": "runtime.c", "replay.c": "replay.c"}).items():
            (folder / file).write_text(render(template, check=None), encoding="utf-8")
        objects = [folder / f"{name}_code.o", toolchain.compile(folder / f"{name}_runtime.c")]
        objects[0].write_bytes(self._object_code(target))
        files = [*sources, f"lib{name}.a"]
        toolchain.archive(objects, folder / files[-1])
        if target.is_host:
            files.append(f"lib{name}{target.shared_suffix}")
            toolchain.shared(objects, folder / files[-1])
        return objects, files

    def _object_code(self, target: Target) -> bytes:
        _log.info("Compiling for %s.", target.name)
        words = self.image.words
        constants = {
            f"{self.name}_image": b"".join(words[first:end].tobytes() for first, end in self.image.runs())
        }
        try:
            entries = {
                f"{self.name}_unit{index}": unit_module(unit) for index, unit in enumerate(self.image.units)
            }
        except Exception:  # numba has no one class for "cannot compile this"
            self._blame(target)
            raise
        module, machine = optimised(entries, constants, target)
        if symbols := foreign_symbols(module):
            self._blame(target)
            raise InputError(f"The diagram cannot be exported, because it needs {', '.join(symbols)}.")
        return machine.emit_object(module)

    def _blame(self, target: Target) -> None:
        """Name the blocks that keep the whole from compiling."""
        problems, said = Problems(), set[str]()
        for step in self.exported.builder.steps:
            if step.node.name not in said and (reason := self._why_not(step, target)):
                said.add(step.node.name)
                problems.add(f"{step.node.label} cannot be exported, because {reason}", step.node.where)
        problems.raise_if_any()

    def _why_not(self, step: Step, target: Target) -> str:
        try:
            if step.routine:
                modules = [
                    unit_module(Unit.of(owner))
                    for owner in owners_behind([step.routine], True)
                    if owner.users_code
                ]
            else:
                arguments = numba.typeof(self.exported.arena.records[step.node.name]), numba.float64
                modules = [function_module(step.function, arguments, Options(boundscheck=True))]
        except Exception as error:
            return f"numba cannot compile it: {reason_of(error)}"
        symbols = foreign_symbols(
            optimised({f"unit{i}": module for i, module in enumerate(modules)}, {}, target)[0]
        )
        return (
            symbols
            and (
                f"it needs more than C's mathematical library: {', '.join(symbols[:3])}. Write out matrix "
                "products as loops, take random numbers from c.random, and leave out "
                "lists, printing and messages that hold values."
            )
        ) or ""

    def _check(self, folder: Path, toolchain: Toolchain) -> dict[str, Any] | None:
        """Where the target's code cannot be run here, the same code is built for this machine, if that is a target."""
        if toolchain.runner is None:
            try:
                toolchain, folder = Toolchain(find_target(None)), folder / "host"
            except InputError:
                return None
            folder.mkdir()
            self._build(folder, toolchain)
        target, runner = toolchain.target, toolchain.runner or []
        run = self_check.simulate(self.whole, self.plant, self.exported, bool(runner))
        toolchain.program([folder / "replay.c", folder / f"lib{self.name}.a"], folder / "replay.exe")
        check = {
            "target": target.name,
            "emulated": bool(runner),
            **self_check.replay(runner, folder / "replay.exe", run),
        }
        is_exact = check["largest_difference"] <= _EXACT * max(check["largest_output"], 1)
        if not (is_exact or runner or self.plant is None or self.whole.with_role("external")):
            library = folder / f"lib{self.name}{target.shared_suffix}"
            check["closed_loop"] = self_check.closed_loop(
                self.whole, self.plant, self.exported, library, self.name
            )
        return check | {"is_exact": bool(is_exact)}

    def _warnings(self, check: dict[str, Any] | None) -> Iterator[str]:
        yield from map(str, self.exported.graph.warnings)
        if check and check["failed_steps"]:
            yield f"the library failed in {check['failed_steps']} steps of its replay. Do not use it."
        elif check and not check["is_exact"]:
            yield (
                "the library's outputs differ from the simulation's. If no other warning gives the cause, it may be "
                "rounding errors, which sampling, learning and unstable controllers magnify in a replay. "
            ) + (
                "Judge those by the metrics in closed loop, beside their spread over seeds in `blockflow compare`."
                if check.get("closed_loop")
                else "For a check in closed loop, export for this machine from a diagram with a plant and a Cost."
            )

    def _renderer(self, target: Target) -> Callable[..., str]:
        exported, image, stepper = self.exported, self.image, self.exported.stepper
        tunables, bases = self.search.tunables, image.words.view(float).copy()
        for each in tunables:
            bases[each.words] -= each.slopes * each.value
        facts = {
            "name": self.name,
            "title": self.whole.name,
            "target": target,
            "exported": exported,
            "time_unit": self.whole.time_unit,
            "seconds": exported.period * self.whole.unit_seconds,
            "steps": -(-self.whole.steps // exported.ticks),
            "inputs": _entries(exported.inputs),
            "outputs": _entries(exported.outputs),
            "first_outputs": stepper.result.tolist(),
            "size": self._size,
            "image": image,
            "step": image.call(stepper.step),
            "retunes": [
                image.call(retune) for owner in image.owners if (retune := getattr(owner, "retune", None))
            ],
            "given": image.offset(stepper.given),
            "result": image.offset(stepper.result),
            "tunables": tunables,
            "fixed": self.search.fixed,
            "ordered": np.add(exported.ordered(), image.offset(exported.arena.floats) // 8).tolist(),
            "effects": [
                (word, number, float(bases[word]), slope)
                for number, each in enumerate(tunables)
                for word, slope in zip(each.words.tolist(), each.slopes.tolist(), strict=True)
            ],
        }
        return lambda template, **more: self._templates.get_template(f"{template}.template").render(
            facts | more
        )


def _entries(signals: Sequence[Signal]) -> list[str]:
    return [
        signal.name + f"[{index}]" * (signal.width > 1)
        for signal in signals
        for index in np.arange(signal.width)
    ]


def _in_a_comment(text: object) -> str:
    return " ".join(str(text).replace("*/", "* /").replace("/*", "/ *").split())
