"""Each of these inputs would take hours or all memory if it were not refused first."""

import pytest
from helpers import diagram, write

import blockflow as bf

HEAD = "dt: 1\nsteps: 1\n"
LAUGHS = "params:\n  a0: &a0 [1, 1]\n" + "".join(f"  a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(30))
DOUBLINGS = "params:\n  a0: [1, 1, 1, 1]\n" + "".join(
    f"  a{n + 1}: [{', '.join([f'a{n}'] * 9)}]\n" for n in range(30)
)
REPEATS = f"params:\n  a: &a max({'1,' * 1900}1)\n  b: &b [{'*a,' * 300}]\n  c: [{'*b,' * 100}z]\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# " + "x" * 9 * 2**20, "limit"),
        ("params: " + "[" * 10**5, "nested deeper than the limit of 32"),
        (LAUGHS, "limit of 1,000,000 values"),
        (DOUBLINGS, "limit of 1,000,000 values"),
        ("params: {a: 9**9**9}", "overflows"),
        ("params: {" + ", ".join(f"a{n}: a{n + 1}" for n in range(3000)) + ", a3000: 1}", "very long chain"),
        ("blocks:\n  c: {type: MPPI, samples: 1e12}", "memory, past the limit"),
        ("blocks:\n  c: {type: QPMPC, horizon: 1e6}", "memory, past the limit"),
        ("blocks:\n  me: {type: Subsystem, file: loop.yaml}", "in a cycle: loop.yaml -> loop.yaml"),
        ("params: {a: " + "1" * 10**6 + "x}", "limit of 4000 characters"),
        ("params: {a: [" + "0," * 2 * 10**6 + "]}", "limit of 1,000,000 values and lines"),
        (REPEATS, "unknown name 'z'"),
        (
            f"blocks:\n  r: {{type: Reference, shape: prbs, bias: [{'0,' * 50_000}]}}",
            "memory, past the limit",
        ),
    ],
    ids=range(13),
)
def test_a_file_past_a_limit_is_refused(tmp_path, text, message):
    with pytest.raises(bf.InputError, match=message):
        bf.load(write(tmp_path, HEAD + text)).check()


@pytest.mark.parametrize(
    ("levels", "copies", "message"), [(20, 1, "deeper than the limit of 16"), (12, 9, "100,000 blocks")]
)
def test_subsystems_are_limited_in_depth_and_in_total(tmp_path, levels, copies, message):
    write(tmp_path, "blocks: {r: {type: Reference}}", f"{levels}.yaml")
    for level in range(levels):
        blocks = "".join(f"  b{n}: {{type: Subsystem, file: {level + 1}.yaml}}\n" for n in range(copies))
        write(tmp_path, f"{HEAD}blocks:\n{blocks}", f"{level}.yaml")
    with pytest.raises(bf.InputError, match=message):
        bf.load(tmp_path / "0.yaml").check()


def test_the_memory_limit_can_be_moved(monkeypatch):
    monkeypatch.setenv("BLOCKFLOW_MEMORY_GB", "0.001")
    with pytest.raises(bf.InputError, match=r"limit of 0\.001 GB"):
        bf.load("duffing").check()


def test_signals_too_long_for_memory_are_sent_to_a_folder():
    with pytest.raises(bf.InputError, match="Stream them to a folder"):
        diagram({"r": {"type": "Reference"}}, steps=10**11).run(engine="python")
