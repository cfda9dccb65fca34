"""Names, sizes, bounds, paths, spectra and time units."""

import numpy as np
import pytest
from helpers import diagram

import blockflow as bf


def panels(result):
    return {axes.get_ylabel().replace("\n", " "): axes for axes in result.plot().axes}


def reactor(**scope):
    plant = {"states": {"T": 350, "level": 1}, "inputs": ["feed", "jacket", "coolant"]}
    plant["next"] = {"T": "T + 1e-4*feed + 0.1*(jacket + coolant - 2*T)", "level": "level + 1e-6*feed"}
    ctrl = {
        "Q": [1, 0],
        "R_du": [1e-8, 1, 1],
        "u0": [0, 350, 350],
        "u_min": [0, 349, 349],
        "u_max": [3e4, 352, 1e6],
    }
    blocks = {"p": {"type": "Plant", **plant}, "c": {"type": "QPMPC", "y_max": [361, "inf"], **ctrl}}
    blocks |= {"r": {"type": "Constant", "value": [360, 0]}, "s": {"type": "Scope", **scope}}
    return diagram(
        blocks, "p.model -> c.model", "r -> c.ref, s.ref", "c -> p, s.u", "p -> s.y", steps=20
    ).run()


def test_a_plants_names_a_panel_for_each_size_the_bounds_and_no_idle_reference():
    result = reactor()
    shown = panels(result)
    assert list(shown) == ["T", "level", "feed", "jacket, coolant"]
    levels = {
        name: sorted(line.get_ydata()[0] for line in axes.lines if len(line.get_ydata()) == 2)
        for name, axes in shown.items()
    }
    assert levels == {"T": [361], "level": [], "feed": [0, 3e4], "jacket, coolant": [349, 352]}
    assert (len(shown["T"].lines), len(shown["level"].lines)) == (3, 1)
    assert "This shows" not in result.plot().get_supxlabel()


def test_chosen_panels_and_labels_win():
    assert "all" in (shown := panels(reactor(panels={"all": ["u"]}, labels={"y": ["a", "b"]})))
    assert list(shown) == ["all", "a", "b"]


def test_a_plant_in_python_names_the_outputs_that_are_states():
    blocks = {"u": {"type": "Step"}, "p": {"type": "Duffing"}, "s": {"type": "Scope"}}
    assert list(panels(diagram(blocks, "u -> p, s.u", "p -> s.y", dt=0.1).run())) == ["position", "force"]


def waves(steps=1000, settings=None, **scope):
    source = {"type": "Expression", "inputs": [], "expression": ["3*cos(2*pi*5*t)", "0.5*sin(2*pi*5*t) + 7"]}
    return diagram(
        {"w": source, "s": {"type": "Scope", **scope}}, "w -> s.w", dt=0.01, steps=steps, **settings or {}
    )


@pytest.mark.parametrize("steps", [1000, 50_001])
def test_a_path_stays_on_its_curve_however_long_the_run(steps):
    (axes,) = waves(steps, xy=["w"]).run().plot().axes
    x, y = axes.lines[0].get_data()
    assert np.hypot(x / 3, (y - 7) / 0.5) == pytest.approx(1)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("w[0]", "w[1]")


@pytest.mark.parametrize("steps", [1000, 40_000])
def test_a_spectrum_shows_a_sines_amplitude_at_its_frequency(steps):
    axes = panels(waves(steps, spectra="w").run())["amplitude"]
    for line, amplitude in zip(axes.lines, (3, 0.5), strict=True):
        frequencies, values = line.get_data()
        assert (frequencies[values.argmax()], values.max()) == pytest.approx((5, amplitude), rel=0.05)


def test_the_time_is_in_the_diagrams_unit_or_else_the_scopes(tmp_path):
    assert waves(settings={"time_unit": "min"}).run().plot().axes[-1].get_xlabel() == "time (min)"
    waves(601, {"time_unit": "min"}, time_unit="h", xy=["w"], spectra="w", panels=["w"]).run(
        out=tmp_path / "run"
    )
    axes = bf.load_result(tmp_path / "run").plot().axes
    assert [each.get_xlabel() for each in axes] == ["time (h)", "w[0]", "frequency (1/h)"]
    assert axes[0].lines[0].get_xdata()[-1] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("scope", "message"), [({"xy": ["w[0]"]}, "needs pairs"), ({"spectra": "v"}, "has no wire")]
)
def test_a_faulty_choice_is_explained(scope, message):
    with pytest.raises(bf.InputError, match=message):
        waves(**scope).check()
