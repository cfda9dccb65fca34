import numpy as np
import pytest
from helpers import diagram, playback, write
from pydantic import TypeAdapter
from scipy.interpolate import RegularGridInterpolator

import blockflow as bf

GRID = {"x": [1, 2, 4], "y": [10, 20], "z": [[1, 2], [3, 5], [8, 13]]}


def looked_up(table, points, engine="python"):
    call = "f(u)" if np.ndim(points) == 1 else "f(u[0], u[1])"
    blocks = {"u": playback(points), "e": {"type": "Expression", "expression": call, "tables": {"f": table}}}
    return diagram(blocks | {"s": {"type": "Scope"}}, "u -> e -> s.y", steps=len(points)).run(engine=engine)[
        "s.y"
    ]


@pytest.mark.parametrize("seed", range(8))
def test_tables_match_scipy_within_and_beyond_their_axes(seed):
    rng = np.random.default_rng(seed)
    axes = [
        np.cumsum(rng.exponential(size=rng.integers(2, 9))) * rng.choice([-1, 1]) for _ in range(1 + seed % 2)
    ]
    values, extrapolate = rng.normal(size=[len(axis) for axis in axes]), seed % 4 > 1
    points = np.column_stack(
        [np.append(rng.normal(axis.mean(), np.ptp(axis), 50), axis[[0, 1, -1]]) for axis in axes]
    )
    held = points if extrapolate else points.clip([a.min() for a in axes], [a.max() for a in axes])
    right = RegularGridInterpolator(axes, values, bounds_error=False, fill_value=None)(held)
    table = dict(zip("xyz", [*axes, values], strict=False), extrapolate=extrapolate)
    assert looked_up(table, points.squeeze()) == pytest.approx(right)


def test_a_map_of_over_a_megabyte_compiles_and_is_cached(recwarn, caplog):
    x, y = np.linspace(0, 1, 400), np.linspace(0, 2, 400)
    points = np.random.default_rng(0).uniform(0, 1, (20, 2))
    found = looked_up({"x": [0, 1], "y": [0, 2], "z": np.outer(x, y)}, points, "compiled")
    assert found == pytest.approx(points.prod(axis=1))
    assert not recwarn
    assert "plain Python" not in caplog.text


@pytest.mark.parametrize(
    ("text", "more"),
    [
        (",10,20\n1,1,2\n2,3,5\n4,8,13\n", {}),
        ("rpm/load;10;20\n1;1;2\n2;3;5\n4;8;13\n", {}),
        ("a,b,c\n4,20,13\n1,10,1\n2,10,3\n1,20,2\n4,10,8\n2,20,5\n", {}),
        (
            "n,c,a,b\n0,13,4,20\n1,1,1,10\n2,3,2,10\n3,2,1,20\n4,8,4,10\n5,5,2,20\n",
            {"columns": ["a", "b", "c"]},
        ),
        ("1.0,2\n3,5\n8,13\n", {"x": GRID["x"], "y": GRID["y"]}),
    ],
)
def test_each_layout_of_a_file_gives_the_same_map(text, more, tmp_path):
    points = np.random.default_rng(0).uniform([1, 10], [4, 20], (10, 2))
    table = {"file": write(tmp_path, text, "map.csv"), **more}
    assert looked_up(table, points) == pytest.approx(looked_up(GRID, points))


def test_a_tables_file_lies_beside_its_diagram_and_counts_for_its_identity(tmp_path, no_pictures):
    text = """
        dt: 1
        steps: 3
        blocks:
          p: {type: Plant, states: {x: 1}, next: {x: "f(x)"}, tables: {f: {file: data/f.csv}}}
          s: {type: Scope}
        wires: [p -> s.y]
    """
    write(tmp_path, "x,y\n0,0\n10,20\n", "data/f.csv")
    bf.load(write(tmp_path, text)).run(out=tmp_path / "out")
    assert bf.load(tmp_path / "out" / "diagram.yaml").run()["s.y"].tolist() == [1, 2, 4]
    write(tmp_path, "x,y\n0,0\n10,30\n", "data/f.csv")
    with pytest.raises(bf.InputError, match="another diagram"):
        bf.load(tmp_path / "loop.yaml").run(out=tmp_path / "out", resume=True)


def test_the_slopes_of_a_table_are_exact():
    translator, lines = bf.Translator("p", tables=TypeAdapter(bf.Tables).validate_python({"f": GRID})), []
    formula = bf.Formula.validate("f(a, 10*b)", type("Info", (), {"context": None}))
    value, slope = translator.derivative(formula, {"a": ["a"], "b": ["b"]}, {"a": "da", "b": "db"}, lines)
    function = translator.function(
        "\n    ".join(["def g(a, b, da, db):", *lines, f"return {value}, {slope}"]), p=translator.values()
    )
    for da, db in (1, 0), (0, 1):
        moved = function(3 + 1e-6 * da, 1.2 + 1e-6 * db, 0, 0)[0] - function(3, 1.2, 0, 0)[0]
        assert function(3, 1.2, da, db)[1] == pytest.approx(moved / 1e-6)
    assert function(9, 1.2, 1, 0)[1] == 0


def test_a_controller_finds_the_least_of_a_cost_map():
    tables = {"price": {"x": [-3, 0.7, 3], "y": [5, 0, 9]}}
    blocks = {"p": {"type": "StateSpace", "A": 0, "B": 1}, "s": {"type": "Scope"}}
    blocks["c"] = {
        "type": "MPPI",
        "cost": "price(y[0])",
        "tables": tables,
        "R": 1e-3,
        "u_min": -3,
        "u_max": 3,
        "horizon": 2,
    }
    blocks["cost"] = {"type": "Cost", "cost": "price(y[0])", "tables": tables, "R": 0}
    result = diagram(blocks, "p.model -> c.model", "c -> p, cost.u", "p -> s.y, cost.y").run()
    assert result["s.y"][-1] == pytest.approx(0.7, abs=0.02)
    assert result.metrics["cost"] == pytest.approx(np.interp(result["s.y"], *tables["price"].values()).sum())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"x": [1, 3, 2], "y": [1, 2, 3]}, "has 2 after 3 in x"),
        ({"x": [1, 2, 3], "y": [1, 2]}, "has 3 points in x, but 2 values in y"),
        ({"x": [1, 2]}, "needs x and y"),
        ({"x": 1, "y": 1}, "two or more points"),
        (GRID, "gives f 1 arguments, but that table takes 2"),
        ({"file": "nowhere.csv"}, "no such file"),
    ],
)
def test_a_faulty_table_is_explained(table, message):
    with pytest.raises(bf.InputError, match=message):
        looked_up(table, [1.0])
