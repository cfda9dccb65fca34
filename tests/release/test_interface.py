"""No name, argument, default, flag, parameter, port or key of a release may go or change."""

import pytest
import release

import blockflow as bf

PARTS = {
    "python": release.python_interface,
    "blocks": release.block_interface,
    "diagram": release.diagram_interface,
    "commands": release.command_interface,
}
# Defaults that gave wrong results. One Gauss–Newton step left QPMPC far from the optimum on a nonlinear plant, and a
# fixed horizon gave `fit` a model of an integrating plant that drifted away.
CORRECTED = [
    "QPMPC parameters iterations was 1, and is None",
    "blockflow.fit signature: horizon has another default",
    "fit parameters --horizon was 200, and is None",
]


@pytest.mark.parametrize("part", PARTS)
def test_the_interface_only_grows(promised, part):
    assert [found for found in release.breaks(promised[part], PARTS[part]()) if found not in CORRECTED] == []


def test_commands_still_write_every_file_key_and_column(promised, tmp_path):
    assert list(release.breaks(promised["written"], release.written_by_commands(tmp_path))) == []


def described(function):
    return release._described(function)


@pytest.mark.parametrize(
    ("changed", "is_a_break"),
    [
        (lambda a, b=1, c=2, *, k=3, new=4: 0, False),
        (lambda a=0, b=1, k=3: 0, False),
        (lambda a, c=2, b=1, *, k=3: 0, True),
        (lambda a, b=2, *, k=3: 0, True),
        (lambda a, *, b=1, k=3: 0, True),
        (lambda a, b=1, *, k=3, new: 0, True),
        (lambda a, b=1: 0, True),
    ],
)
def test_the_guard_tells_a_break_from_an_addition(changed, is_a_break):
    assert any(release.breaks(described(lambda a, b=1, *, k=3: 0), described(changed))) == is_a_break


@pytest.mark.parametrize("now", [{}, {"gain": "2"}, {"gain": "required"}, {"gain": "1", "new": "required"}])
def test_the_guard_notices_a_changed_parameter(now):
    assert any(release.breaks({"parameters": {"gain": "1"}}, {"parameters": now}))


def test_what_a_call_returns_keeps_its_attributes(stored):
    """Those that no class declares, so that the recorded interface lacks them."""
    loop, quick = bf.load(stored / "loops.yaml", variant="pid"), {"steps": 5, "seeds": 2, "jobs": 1}
    log = bf.load_result(stored / "log")
    fitted = bf.fit(log, "scope.u", "scope.y", dt=0.1, test_rows="130:", effort=0.01)
    expected = [
        (log, "summary"),
        (fitted.tests[0], "predicted rmse"),
        (bf.InputError("wrong"), "problems"),
        (bf.InputError("wrong").problems[0], "message where"),
        (bf.RunError("failed"), "result"),
        (bf.ParameterError("gain", "is wrong"), "parameter message"),
        (
            bf.compare(loop, variants=["pid"], **quick),
            "summary variants baseline seeds failed step_ms metrics",
        ),
        (
            bf.sweep(loop, {"ctrl.kp": [1, 2]}, **quick),
            "summary parameters shape seeds failed metric metrics",
        ),
        (
            bf.tune(loop, {"ctrl.kp": "1..2"}, trials=2, check_seeds=2, **quick),
            "summary diagram check metric parameters best values",
        ),
    ]
    assert [name for value, names in expected for name in names.split() if not hasattr(value, name)] == []
