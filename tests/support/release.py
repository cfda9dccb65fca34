"""What a release promises, in a form that can be stored and compared. It uses the public interface alone.

Run it once for each release, with that release installed: python tests/support/release.py tests/release/COMMIT
"""

import contextlib
import inspect
import json
import re
import shutil
import signal
import sys
import tempfile
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pydantic
import typer
from helpers import command

import blockflow as bf
import blockflow.blocks
import blockflow.jit
from blockflow.cli.main import app

PROGRAMS = Path(__file__).parents[1] / "release" / "programs"
FIT = "fit log/signals.csv --inputs scope.u --outputs scope.y --test-rows 130: --effort 0.01"
STUDY = "loops.yaml --variant pid --steps 40 --seeds 2 --jobs 1"
COMMANDS = {
    "log": "sim loops.yaml --variant qpmpc --export npz --export mat",
    "realtime": "sim loops.yaml --variant pid --steps 2 --realtime",
    "fit": FIT,
    "compare": f"compare {STUDY} --variant lqr",
    "sweep": f"sweep {STUDY} --over ctrl.kp=4,8",
    "tune": f"tune {STUDY} --over ctrl.kp=4..8 --trials 2 --check-seeds 2",
}


def python_interface():
    modules = bf, blockflow.jit
    return {
        f"{module.__name__}.{name}": _described(getattr(module, name))
        for module in modules
        for name in module.__all__
    }


def _described(value):
    if not inspect.isclass(value):
        return {"signature": _signature(value)} if inspect.isfunction(value) else {}
    ours = [kind for kind in value.__mro__ if kind.__module__.startswith("blockflow")]
    names = {name for kind in ours for name in (*vars(kind), *vars(kind).get("__annotations__", ()))}
    members = {
        name: _described(member) if inspect.isroutine(member := getattr(value, name, None)) else {}
        for name in sorted(names)
        if not name.startswith(("_", "model_"))
    }
    return {
        "members": members,
        "abstract": sorted(getattr(value, "__abstractmethods__", ())),
        **_built(value),
    }


def _built(kind):
    """How a user makes one. Results and the like are only ever handed out."""
    if kind in (bf.Result, bf.Session, bf.Comparison, bf.Sweep, bf.Tuning, blockflow.jit.Kernel):
        return {"abstract": []}
    if issubclass(kind, pydantic.BaseModel):
        return {"parameters": _parameters(kind)}
    with contextlib.suppress(ValueError):
        return {"signature": _signature(kind)}
    return {}


def _signature(function):
    return [
        [name, given.kind.name, "required" if given.default is given.empty else repr(given.default)]
        for name, given in inspect.signature(function).parameters.items()
    ]


def _parameters(kind):
    return {
        name: "required" if field.is_required() else repr(field.default)
        for name, field in kind.model_fields.items()
    }


def block_interface():
    """Each type's parameters with their defaults, and the words and ports that the reference lists for it."""
    blocks = {name: {"parameters": _parameters(getattr(bf.blocks, name))} for name in bf.blocks.__all__}
    for section in command("blocks", "--markdown").stdout.split("\n### ")[1:]:
        rows = [
            [cell.strip() for cell in line.split(" | ")] for line in section.splitlines() if line[:2] == "| "
        ]
        ports = {row[0][2:]: row[1] for row in rows if row[1] in ("in", "in, optional", "out")}
        sides = {side: [name for name in ports if ports[name].startswith(side)] for side in ("in", "out")}
        blocks.setdefault(section.split()[0], {}).update(
            ports={name: {side.partition(",")[0]: {}} for name, side in ports.items()},
            main_ports={side: names[0] for side, names in sides.items() if names},
            must_be_wired=[name for name, side in ports.items() if side == "in"],
        )
    return blocks


def diagram_interface():
    """The keys of a diagram, and every word that its schema offers as a choice."""
    schema = json.loads(command("schema").stdout)

    def words(node):
        if isinstance(node, dict):
            yield from (word for word in node.get("enum", [node.get("const")]) if isinstance(word, str))
        for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
            yield from words(child)

    return {
        "keys": dict.fromkeys(schema["properties"], True),
        "words": dict.fromkeys(sorted(words(schema)), True),
    }


def command_interface():
    group = typer.main.get_command(app)
    return {
        name: {
            "parameters": {
                (flag if flag[0] == "-" else "argument"): "required"
                if option.required
                else str(option.default)
                for option in subcommand.params
                for flag in (*option.opts, *option.secondary_opts)
            },
            "choices": _choices(command(*name.split(), "--help").stdout),
        }
        for name, subcommand in {"": group, **group.commands}.items()
    }


def _choices(help_text):
    listed = re.findall(r"(--[\w-]+) \S*?(\w+(?:\|\w+)+)", help_text)
    return {f"{flag} {choice}": True for flag, choices in listed for choice in choices.split("|")}


def written_by_commands(folder):
    """Run each command in `folder`, and give the keys of its JSON, its files and the headers of its tables."""
    shutil.copytree(PROGRAMS, folder, dirs_exist_ok=True)
    found = {}
    for name, line in COMMANDS.items():
        done = command(*line.split(), "--out", name, "--json", cwd=folder)
        assert done.returncode == 0, done.stderr
        files = sorted(file for file in (folder / name).iterdir() if file.name[0] != ".")
        found[name] = {
            "json": _keys(json.loads(done.stdout)),
            "files": {file.name: _layout(file) for file in files},
        }
    return found


def _layout(file):
    if file.suffix == ".csv":
        return dict.fromkeys(file.read_text().partition("\n")[0].split(","), True)
    if file.suffix == ".npz":
        return dict.fromkeys(np.load(file), True)
    return _keys(json.loads(file.read_text())) if file.suffix == ".json" else {}


def _keys(value):
    """A list stands for its first item."""
    if isinstance(value, list):
        return _keys(value[0]) if value else {}
    return {key: _keys(item) for key, item in value.items()} if isinstance(value, dict) else {}


def _without_unset(default):
    """A default that is a set of options may gain ones that are unset."""
    return re.sub(r"\w+=None, ", "", default) if isinstance(default, str) else default


def breaks(released, now, path=""):
    """Each way in which `now` would break a program written against `released`."""
    for key, old in released.items():
        where = f"{path} {key}".strip()
        if key not in now:
            yield f"{where} is gone"
        elif key == "signature":
            yield from (f"{where}: {fault}" for fault in _signature_breaks(old, now[key]))
        elif key in ("abstract", "must_be_wired"):
            yield from (f"{where}: {name} is new" for name in now[key] if name not in old)
        elif isinstance(old, dict):
            yield from breaks(old, now[key], where)
            added = now[key].keys() - old.keys() if key == "parameters" else ()
            yield from (f"{where}: {name} is new" for name in added if now[key][name] == "required")
        elif old != "required" and _without_unset(old) != _without_unset(now[key]):
            yield f"{where} was {old}, and is {now[key]}"


def _signature_breaks(old, new):
    known = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    for position, (name, kind, default) in enumerate(old):
        now_at, now_kind, now_default = known.pop(name, (None, None, None))
        if now_kind not in (kind, "POSITIONAL_OR_KEYWORD") or ("POSITIONAL_" in kind and now_at != position):
            yield f"{name} is gone or has moved"
        elif default not in ("required", now_default):
            yield f"{name} has another default"
    yield from (
        f"{name} is new"
        for name, (_, kind, default) in known.items()
        if default == "required" and "VAR" not in kind
    )


def loops(folder):
    """By name, a function that gives each diagram of which a run is stored."""
    found = {
        f"{file}-{variant}": lambda file=file, variant=variant: bf.load(
            folder / f"{file}.yaml", variant=variant
        )
        for file in ("loops", "own")
        for variant in bf.load(PROGRAMS / f"{file}.yaml").variants
    }
    return {**found, "signals": lambda: bf.load(folder / "signals.yaml"), "classes": _from_classes}


class Ramp(bf.Block):
    """Given as a class and not by `import:`, so that a checkpoint knows it by its code."""

    def ports(self):
        return {"y": bf.Output(1, feedthrough=False)}

    def state(self, site):
        return {"x": 0.0}

    def output(self, c, t):
        c.y[0] = c.x = c.x + 0.01


def _from_classes():
    loop = bf.Diagram(dt=0.1, steps=100)
    loop.add("ramp", Ramp)
    loop.add("plant", bf.blocks.Duffing)
    loop.add("scope", "Scope")
    loop.connect("ramp -> plant -> scope.y")
    return loop


def interrupt(loop, out, after, **options):
    def press_ctrl_c(done, total):
        if done >= after:
            signal.raise_signal(signal.SIGINT)

    with contextlib.suppress(KeyboardInterrupt):
        loop.run(out=out, progress=press_ctrl_c, **options)
    result = bf.load_result(out)
    assert result.status == "interrupted"
    return result


def _store_runs(folder):
    for name, make in loops(folder).items():
        engine = "compiled" if name == "signals" else "python"
        make().run(out=folder / "done" / name, engine=engine)
        # A real-time run stops at the very tick, where another would finish its batch of ticks.
        with mock.patch("time.sleep"):
            interrupt(make(), folder / "interrupted" / name, 50, engine=engine, realtime=True)


def step_response(model):
    return model.simulate(u=[0.0] * 10 + [2.0] * 30, y=[0.0] * 10)[:, 0].tolist()


def record(target):
    target.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        promised = {"written": written_by_commands(folder), "python": python_interface()}
        promised |= {
            "blocks": block_interface(),
            "diagram": diagram_interface(),
            "commands": command_interface(),
        }
        (target / "interface.json").write_text(json.dumps(promised, indent=1) + "\n")
        shutil.copy(folder / "fit" / "model.json", folder)
        _store_runs(folder)
        models = sorted(folder.rglob("*model.json"))
        responses = {
            file.relative_to(folder).as_posix(): step_response(bf.load_model(file)) for file in models
        }
        (folder / "step_responses.json").write_text(json.dumps(responses))
        with zipfile.ZipFile(target / "stored.zip", "w", zipfile.ZIP_LZMA) as archive:
            for file in sorted(filter(Path.is_file, folder.rglob("*"))):
                if file.suffix not in (".png", ".pdf", ".html", ".pyc", ".lock"):
                    content = file.read_bytes()
                    if file.suffix == ".yaml":  # a run's diagram has absolute paths
                        content = content.replace(folder.as_posix().encode(), b"../..")
                    archive.writestr(file.relative_to(folder).as_posix(), content)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
