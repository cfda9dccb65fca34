import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blockflow import InputError
from blockflow.language.text.line_numbers import place
from blockflow.language.text.yaml_reader import parse_yaml
from blockflow.language.text.yaml_writer import format_yaml


def parse(text):
    return parse_yaml(text, "f.yaml")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("1.0e10", 1e10),
        ("-.5", -0.5),
        ("010", 10),
        ("-.inf", -math.inf),
        ("1:10", "1:10"),
        ("on", "on"),
        ("off", "off"),
        ("no", "no"),
        ("TRUE", True),
        ("null", None),
        ("'1e-3'", "1e-3"),
        ("0x10", "0x10"),
        ("2024-01-02", "2024-01-02"),
        ("\u22122", -2),
    ],
)
def test_scalars_mean_what_they_look_like(text, value):
    found = parse(f"key: {text}")["key"]
    assert found == value
    assert type(found) is type(value)


def test_keys_are_always_names():
    assert list(parse("on: 1\nno: 2\ntrue: 3\n010: 4\nnull: 5")) == ["on", "no", "true", "010", "null"]


def test_a_repeated_key_names_both_lines():
    with pytest.raises(InputError, match=r"f.yaml:4: 'gain' is given twice, here and on line 2"):
        parse("block:\n  gain: 1\n  type: Gain\n  gain: 2")


def test_anchors_and_merges_work_and_keep_their_lines():
    tree = parse("base: &b {Q: 1, R: 2}\nother:\n  <<: *b\n  R: 3\nsame: *b")
    assert tree["other"] == {"Q": 1, "R": 3}
    assert tree["same"] == {"Q": 1, "R": 2}
    assert (place(tree, "other", "Q").line, place(tree, "other", "R").line) == (1, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:\n\tb: 1", "f.yaml:2: .*tab"),
        ("a: {b: 1\nc: 2", "f.yaml:2: .*Close every bracket"),
        ("a: !!python/object/apply:os.getcwd []", "f.yaml:1: .*no YAML tags"),
        ("```yaml\na: 1\n```", "f.yaml:1: .*Markdown fence"),
        ("a: &x [*x]", "no finished anchor"),
        ("a: 1\n---\nb: 2", "second document"),
        ("a: 1\nb: \x07", r"f.yaml:2: .*U\+0007"),
    ],
)
def test_faults_name_their_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


scalars = st.none() | st.booleans() | st.integers(-(10**15), 10**15) | st.floats(allow_nan=False)
words = st.text("abé温 -.:#01e'\"[{", max_size=8) | st.sampled_from(
    ["1e-3", "010", "on", "null", "True", ".inf"]
)
trees = st.recursive(
    scalars | words, lambda inner: st.lists(inner) | st.dictionaries(st.text("abé1", min_size=1), inner)
)


@given(trees)
@settings(max_examples=100, deadline=None, derandomize=True)
def test_what_is_written_reads_back(tree):
    assert parse(format_yaml({"tree": tree})) == {"tree": tree}


@given(st.text("ab1 \t\n:-,[]{}&*!?|>'\"#<%@`\\\ud800", max_size=40))
@settings(max_examples=400, deadline=None, derandomize=True)
def test_any_text_gives_a_tree_or_a_placed_error(text):
    try:
        parse(text)
    except InputError as error:
        assert str(error).startswith("f.yaml:")
