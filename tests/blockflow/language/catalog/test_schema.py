import json

import jsonschema
import pytest
from helpers import command, write

import blockflow as bf
from blockflow.diagram import bundled_diagrams
from blockflow.language.text.yaml_reader import parse_yaml


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(command("schema").stdout, parse_constant=pytest.fail)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def parsed(text):
    return parse_yaml(text, "test")


def with_block(entry, rest=""):
    return f"dt: 0.1\nsteps: 5\nparams: {{k: 2, v: [1, 2]}}\nblocks:\n  b: {entry}\n{rest}"


def check(path):
    loaded = bf.load(path)
    for each in (loaded, *map(loaded.variant, loaded.variants)):
        each.check()


@pytest.mark.parametrize("name", bundled_diagrams())
def test_bundled_diagrams_are_valid_as_written_and_as_saved(validator, name, tmp_path):
    validator.validate(parsed(bundled_diagrams()[name].read_text(encoding="utf-8")))
    loaded = bf.load(name)
    for variant in loaded.variants:
        loaded.variant(variant).save(tmp_path / "saved.yaml")
        validator.validate(parsed((tmp_path / "saved.yaml").read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    "text",
    [
        with_block("{type: Reference, value: [k, pi/2, 1e-3], period: 2*dt}"),
        with_block("{type: Reference, shape: steps, levels: v, every: 1/5, times: null}"),
        with_block("{type: Reference, shape: steps, levels: [v, [k, 0]], every: 1}"),
        with_block("{type: Plant, states: {x: k}, derivatives: {x: 1}, substeps: 2*k, x_max: inf}"),
        with_block("{type: Reference}", "variants: {a: {b: {value: 1}, params: {k: 3}, dt: 1/5}, same: }"),
        with_block("{type: Reference}", "variants: {a: {b: null, k: 3, c: {type: Noise}, wires: []}}"),
        with_block("{type: Reference}", "  s: {type: Scope}\nwires: b -> s.y\nvariants: {a: {unwire: s.y}}"),
    ],
)
def test_what_blockflow_takes_is_valid(validator, text, tmp_path):
    check(write(tmp_path, text))
    validator.validate(parsed(text))


@pytest.mark.parametrize(
    "text",
    [
        with_block("{type: Refrence}"),
        with_block("{value: 1}"),
        with_block("{type: Reference, valeu: 1}"),
        with_block("{type: Reference, shape: square}"),
        with_block("{type: Reference, period: -1}"),
        with_block("{type: Reference, value: {a: 1}}"),
        with_block("{type: Reference, format: {seperator: x}}"),
        with_block("{type: Plant, derivatives: {x: 1}}"),
        with_block("{type: Plant, states: {x: 0}, derivatives: {x: 1}, substeps: 1.5}"),
        with_block("{type: Subsystem}"),
        with_block("{type: Reference}", "  2nd: {type: Reference}"),
        with_block("{type: Reference}", "  wires: {type: Reference}"),
        with_block("{type: Reference}", "wire: []"),
        with_block("{type: Reference}", "wires: [b to c]"),
        with_block("{type: Reference}", "duration: 3"),
        with_block("{type: Reference}", "format: 2"),
        with_block("{type: Reference}", "variants: {a: {b: {type: Noise, valeu: 1}}}"),
        with_block("{type: Reference}", "variants: {a: {b: {type: Nois}}}"),
        "steps: 5\nblocks: {b: {type: Reference}}",
        "dt: 1\nsteps: 5",
    ],
)
def test_what_blockflow_refuses_is_invalid(validator, text, tmp_path):
    with pytest.raises(bf.InputError):
        check(write(tmp_path, text))
    assert not validator.is_valid(parsed(text))


def test_a_subsystem_needs_no_tick(validator):
    validator.validate(parsed("{outputs: [y], blocks: {b: {type: Reference}}, wires: [b -> out.y]}"))
    validator.validate(parsed(with_block("{type: Subsystem, file: part.yaml, params: {k: 2*k}}")))


def test_imported_types_are_let_through_or_on_request_checked(validator, tmp_path):
    write(tmp_path, "import blockflow\nclass Mine(blockflow.Block):\n    size: int = 1", "mine.py")
    good, *bad = (
        with_block(entry, "import: [mine.py]")
        for entry in ("{type: Mine, size: k}", "{type: Mine, sise: 1}", "{type: Yours}")
    )
    assert all(validator.is_valid(parsed(text)) for text in (good, *bad))
    command("schema", "--diagram", write(tmp_path, good), "--out", tmp_path / "schema.json")
    own = jsonschema.Draft7Validator(json.loads((tmp_path / "schema.json").read_text()))
    assert [own.is_valid(parsed(text)) for text in (good, *bad)] == [True, False, False]


def test_out_replaces_no_file_of_the_users(tmp_path):
    path = write(tmp_path, "dt: 1")
    assert command("schema", "--out", path).returncode == 2
    assert path.read_text() == "dt: 1"
