import io

import numpy as np
import pytest
from helpers import diagram, playback
from matplotlib.figure import Figure
from matplotlib.image import imread

import blockflow as bf
from blockflow.views.panels import Line, Panel
from blockflow.views.static_plots import plot_panels
from blockflow.views.style import render

REFERENCE = {"type": "Reference", "value": 1}


def loop(*wires, width=1, **scope):
    blocks = {
        "goal": {"type": "Reference", "value": [1] * width},
        "e": {"type": "Sum", "signs": "+-"},
        "k": {"type": "Gain", "gain": 0.3},
        "tank": {"type": "StateSpace", **{key: np.eye(width) for key in "ABC"}},
        "scope": {"type": "Scope", **scope},
    }
    return diagram(blocks, "goal -> e.a -> k -> tank -> e.b", *wires)


def panels(result):
    """Each panel's label and legend, as the figure shows them."""
    column = result.plot().axes
    legends = [axes.get_legend() for axes in column]
    return [
        (axes.get_ylabel(), [text.get_text() for text in legend.get_texts()] if legend else [])
        for axes, legend in zip(column, legends, strict=True)
    ]


def outcome(built):
    with pytest.raises(bf.RunError) as failure:
        built.run()
    return failure.value.result


def test_the_output_is_against_its_reference_with_the_input_below():
    result = loop("k -> scope.u", "e -> scope.error", "goal -> scope.ref", "tank -> scope.y").run()
    assert panels(result) == [("y", ["y", "ref"]), ("error", []), ("u", [])]
    (y, ref), _, (u,) = (axes.lines for axes in result.plot().axes)
    assert np.array_equal(y.get_xydata(), np.column_stack([result.t, result["scope.y"]]))
    assert ref.is_dashed() and u.get_drawstyle() == "steps-post"


def test_the_wiring_tells_what_the_names_do_not():
    result = loop("k -> scope.valve", "goal -> scope.wanted", "tank -> scope.level").run()
    assert panels(result) == [("level", ["level", "wanted"]), ("valve", [])]


def test_each_entry_of_a_vector_meets_its_own_reference():
    settings = {"labels": {"y": ["left", "right"]}, "units": {"y": ["cm", "m"], "u": "V"}}
    result = loop("k -> scope.u", "goal -> scope.ref", "tank -> scope.y", width=2, **settings).run()
    assert panels(result) == [
        ("left (cm)", ["left", "ref[0]"]),
        ("right (m)", ["right", "ref[1]"]),
        ("u[0], u[1] (V)", ["u[0]", "u[1]"]),
    ]


def test_chosen_panels_come_first_and_survive_saving(tmp_path):
    built = loop("k -> scope.u", "tank -> scope.y", width=2, title=2024, panels={"both": ["u", "y[1]"]})
    built.add("another", "Scope")
    built.connect("e -> another.e")
    result = built.run(out=tmp_path / "first")
    loaded = bf.load_result(tmp_path / "first")
    expected = [("both", ["u[0]", "u[1]", "y[1]"]), ("y[0]", []), ("e[0], e[1]", ["e[0]", "e[1]"])]
    assert panels(result) == panels(loaded) == expected
    assert [axes.get_title("left") for axes in loaded.plot().axes] == ["2024", "", "another"]
    loaded.save(tmp_path / "second")
    assert (tmp_path / "second/report.html").read_text(encoding="utf-8").count('<div class="plot"') == 3
    assert loaded._repr_png_()[0] == (tmp_path / "first/plot.png").read_bytes()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"units": {"levle": "m"}}, "units names 'levle'.*Did you mean 'level'"),
        ({"labels": {"level": ["a", "b", "c"]}}, "gives 3 for 'level', whose width is 2"),
        ({"panels": [["level[2]"]]}, "entries are 0 to 1"),
        ({"panels": [["u"]]}, "panels names 'u'"),
        ({"panels": "level"}, "must list ports"),
    ],
)
def test_a_scope_refuses_what_it_cannot_plot(settings, message):
    with pytest.raises(bf.InputError, match=message):
        loop("tank -> scope.level", width=2, **settings).check()


@pytest.mark.parametrize("growth", ["1.5*x", "x + 0.001*x^3"])
def test_a_diverged_run_shows_how_it_began(growth):
    plant = {"type": "Plant", "states": {"x": 2}, "next": {"x": growth}, "inputs": []}
    figure = outcome(
        diagram({"plant": plant, "scope": {"type": "Scope"}}, "plant -> scope.y", steps=999)
    ).plot()
    low, high = figure.axes[0].get_ylim()
    assert low < 2 < high < 200
    assert "diverged" in figure.get_supxlabel()
    assert render(figure).startswith(b"\x89PNG")


def test_a_run_that_fails_at_once_still_has_its_pictures(tmp_path):
    blocks = {"bad": {"type": "Expression", "inputs": [], "expression": "log(t)"}, "scope": {"type": "Scope"}}
    result = outcome(diagram(blocks, "bad -> scope.y"))
    result.save(tmp_path)
    assert "bad" in result.plot().get_supxlabel()
    assert 'class="warning"' in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_with_no_scope_the_pictures_say_so(tmp_path):
    result = diagram({"ref": REFERENCE}).run(out=tmp_path)
    assert "wire it to a Scope" in result.plot().get_supxlabel()
    assert "wire it to a Scope" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_too_many_signals_are_cut_short_and_counted():
    result = diagram({"x": playback(np.ones((2, 500))), "scope": {"type": "Scope"}}, "x -> scope.x").run()
    assert "16 of the 500 signals" in result.plot().get_supxlabel()


def test_the_largest_numbers_do_not_overflow_the_axes():
    assert ink(plot_panels([Panel("", [Line("", range(3), [1.7e308, -1.7e308, np.inf])])])) > ink(
        plot_panels([Panel("", [])])
    )


def ink(figure):
    return (imread(io.BytesIO(render(figure)))[..., :3].min(axis=2) < 0.5).sum()


def test_a_sample_between_two_gaps_is_visible():
    assert ink(plot_panels([Panel("", [Line("", range(3), [np.nan, 1, np.nan])], limits=(0, 2))])) > 10 + ink(
        plot_panels([Panel("", [Line("", range(3), [np.nan, 5, np.nan])], limits=(0, 2))])
    )


def test_dollars_start_no_formula_and_a_log_axis_needs_none():
    broken = r"$\frac{$"
    assert (
        plot_panels([Panel("y", [Line("_a", [0], [0])])]).axes[0].get_legend().get_texts()[0].get_text()
        == "_a"
    )
    axes = Figure().subplots()
    axes.semilogy([0.01, 100], label=broken)
    axes.legend(title=broken)
    assert render(axes.figure).startswith(b"\x89PNG")
    assert "0.1" in [tick.get_text() for tick in axes.get_yticklabels()]
