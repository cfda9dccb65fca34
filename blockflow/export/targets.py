"""The machines that an export can be for, and the programs that compile, link and run code for them."""

import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from blockflow.core.errors import BlockflowError, InputError, suggest


class Target(NamedTuple):
    """`name` is the triple of its usual GNU compiler. `fmi` has its folders in an FMU of version 2 and of version 3."""

    name: str
    llvm_triple: str
    cpu: str
    zig: tuple[str, ...]
    emulator: tuple[str, ...] = ()
    fmi: tuple[str, str] | None = None
    features: str = ""
    flags: tuple[str, ...] = ()

    @property
    def is_bare(self) -> bool:
        return "none" in self.name

    @property
    def is_windows(self) -> bool:
        return "windows" in self.llvm_triple

    @property
    def is_host(self) -> bool:
        machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(platform.machine().lower(), platform.machine())
        return self.name.startswith(machine) and sys.platform == ("win32" if self.is_windows else "linux")

    @property
    def shared_suffix(self) -> str:
        return ".dll" if self.is_windows else ".so"


# zig's first target is for libraries. Its second is for a program with its own C library, which an emulator can run.
TARGETS = [
    Target(
        "x86_64-linux-gnu",
        "x86_64-unknown-linux-gnu",
        "x86-64",
        ("x86_64-linux-gnu", "x86_64-linux-musl"),
        ("qemu-x86_64",),
        ("linux64", "x86_64-linux"),
    ),
    Target(
        "aarch64-linux-gnu",
        "aarch64-unknown-linux-gnu",
        "generic",
        ("aarch64-linux-gnu", "aarch64-linux-musl"),
        ("qemu-aarch64",),
        ("linux64", "aarch64-linux"),
        "+neon",
    ),
    Target(
        "x86_64-w64-mingw32",
        "x86_64-pc-windows-gnu",
        "x86-64",
        ("x86_64-windows-gnu",) * 2,
        (),
        ("win64", "x86_64-windows"),
    ),
    Target(
        *("arm-none-eabi", "thumbv7em-none-unknown-eabihf", "cortex-m7", ("thumb-linux-musleabihf",) * 2),
        emulator=("qemu-system-arm", "-M", "mps2-an500", "-display", "none", "-semihosting", "-kernel"),
        features="+fp-armv8d16",
        flags=("-mcpu=cortex-m7", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv5-d16"),
    ),
]
# For the replay program, in the memory of the emulated board.
_ON_THE_BOARD = ["-nostartfiles", "-DBARE", "-Wl,-e,begin,--section-start=.vectors=0,-Ttext=0x60000000"]
_SHORT_NAMES = ["x86_64-linux-gnu", "aarch64-linux-gnu", "x86_64-windows-gnu", "cortex-m7"]
# The words that a triple for each must have, one from each group, however else it is spelt.
_SPELLINGS = [
    ({"x86_64", "amd64"}, {"linux"}),
    ({"aarch64", "arm64"}, {"linux"}),
    ({"x86_64", "amd64", "windows"}, {"windows", "mingw32", "w64"}),
    ({"cortex", "thumbv7em", "thumb", "arm", "armv7em"}, {"m7", "none", "freestanding", "eabihf"}),
]


def find_target(triple: str | None, cpu: str | None = None) -> Target:
    """By default this machine's kind. `cpu` is one of LLVM's names, or "native"."""
    words = set((triple or "").lower().replace("x86-64", "x86_64").split("-"))
    named = (
        each
        for each, groups in zip(TARGETS, _SPELLINGS, strict=True)
        if all(words & group for group in groups)
    )
    target = next(named if triple else (each for each in TARGETS if each.is_host), None)
    if target is None or (target.is_windows and words & {"aarch64", "arm64", "i686"}):
        subject = (
            f"There is no target '{triple}'."
            if triple
            else "This kind of machine is no target. Give --target."
        )
        raise InputError(f"{subject} {suggest(triple or '', _SHORT_NAMES)}")
    if cpu != "native":
        if cpu and not _is_known(cpu, target):
            raise InputError(
                f"LLVM knows no processor '{cpu}' for {target.name}. Check its name, and --target."
            )
        return target._replace(cpu=cpu or target.cpu)
    if not target.is_host:
        raise InputError("--cpu native is for this machine. Leave out --target, or name the processor.")
    import llvmlite.binding as llvm

    return target._replace(cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten())


def _is_known(cpu: str, target: Target) -> bool:
    """Asked in another process, since LLVM complains of an unknown one on its own, and may abort."""
    code = (
        "import sys, llvmlite.binding as llvm; llvm.initialize_all_targets(); llvm.initialize_all_asmprinters(); "
        "machine = llvm.Target.from_triple(sys.argv[1]).create_target_machine(sys.argv[2]); "
        "machine.emit_object(llvm.parse_assembly('define void @f() { ret void }'))"
    )
    done = subprocess.run(
        [sys.executable, "-Pc", code, target.llvm_triple, cpu], capture_output=True, check=False
    )
    return not done.returncode and b"not a recognized processor" not in done.stderr


class Toolchain:
    """The system's C compiler for the target, or else the one in the package ziglang."""

    def __init__(self, target: Target) -> None:
        self.target, self._zig = (
            target,
            [sys.executable, "-m", "ziglang"] if importlib.util.find_spec("ziglang") else [],
        )
        prefix = "" if target.is_host else f"{target.name}-"
        own = shlex.split(os.environ.get("CC", "")) if target.is_host else []
        compiler = (
            own or [path for name in ("cc", "gcc", "clang") if (path := shutil.which(prefix + name))][:1]
        )
        if compiler and shutil.which(f"{prefix}ar"):
            self._cc, self._ar = [*compiler, *target.flags], [f"{prefix}ar"]
            self._linker = self._cc
        elif self._zig:
            self._cc, self._linker, self._ar = self._zig_cc(0), self._zig_cc(1), [*self._zig, "ar"]
        else:
            raise InputError(
                f"There is no C compiler for {target.name}. Install {prefix}gcc, or run `pip install ziglang`, "
                'or `pip install ".[export]"` in a clone of Blockflow.'
            )

    @property
    def runner(self) -> list[str] | None:
        """What to put before a program from `program`, or None if it cannot be run here."""
        # zig has no C library for a machine with no operating system.
        emulator = () if self.target.is_bare and "ziglang" in self._cc else self.target.emulator
        return (
            [] if self.target.is_host else list(emulator) if emulator and shutil.which(emulator[0]) else None
        )

    def compile(self, source: Path) -> Path:
        position = [] if self.target.is_bare or self.target.is_windows else ["-fPIC"]
        _run(
            [
                *self._cc,
                "-O2",
                "-g0",
                "-fno-stack-protector",
                *position,
                "-c",
                source,
                "-o",
                source.with_suffix(".o"),
            ]
        )
        return source.with_suffix(".o")

    def archive(self, objects: Sequence[Path], path: Path) -> None:
        _run([*self._ar, "rcs", path, *objects])

    def shared(self, objects: Sequence[Path], path: Path) -> None:
        _run([*self._cc, "-shared", "-s", *objects, "-lm", "-o", path])

    def program(self, parts: Sequence[Path], path: Path) -> None:
        flags = _ON_THE_BOARD * self.target.is_bare + ["-static"] * (not self.target.is_host)
        _run([*self._linker, "-O1", *flags, *parts, "-lm", "-o", path])

    def _zig_cc(self, purpose: int) -> list[str]:
        cpu = "cortex_m7+fp_armv8d16" if self.target.is_bare else "baseline"
        return [*self._zig, "cc", "-target", self.target.zig[purpose], f"-mcpu={cpu}"]


def _run(command: Sequence[str | Path]) -> None:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise BlockflowError(f"This failed: {shlex.join(map(str, command))}\n{done.stderr[-2000:].strip()}")
