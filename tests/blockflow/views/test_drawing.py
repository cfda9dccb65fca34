import itertools
import math
from collections import defaultdict
from xml.etree import ElementTree

import networkx as nx
import pytest
from helpers import command, diagram, write
from matplotlib.image import imread
from sketches import loops_in_series, random_diagram

import blockflow as bf
from blockflow.diagram import bundled_diagrams, graph_of
from blockflow.views.drawing import wire_routing
from blockflow.views.drawing.layout import pieces
from blockflow.views.drawing.netlist import sheets
from blockflow.views.drawing.rendering import glance
from blockflow.views.drawing.shapes import Circle, Label, Stroke, corners

REFERENCE, SCOPE = {"type": "Reference"}, {"type": "Scope"}
COMPARE, ADD, GAIN = {"type": "Sum", "signs": "+-"}, {"type": "Sum"}, {"type": "Gain", "gain": 2}


def drawn(built):
    return list(pieces(sheets(graph_of(built))[0]))


def texts(svg):
    return [text.text for text in ElementTree.fromstring(svg).findall(".//{*}text")]


def grid_points(wire):
    """Each point of the grid that a wire passes, with whether it is horizontal there."""
    for (x0, y0), (x1, y1) in itertools.pairwise(wire.points):
        assert (x0 == x1) != (y0 == y1), "a stretch is neither horizontal nor vertical"
        xs, ys = (range(math.ceil(min(ends)), math.floor(max(ends)) + 1) for ends in ((x0, x1), (y0, y1)))
        yield from ((point, y0 == y1) for point in itertools.product(xs, ys))


def crossings(piece):
    nets = defaultdict(set)
    for wire in piece.wires:
        for point, _ in grid_points(wire):
            nets[point].add(wire.connection.source)
    return sum(len(sources) > 1 for sources in nets.values())


def assert_sound(piece):
    inside = {}
    for name, symbol in piece.symbols.items():
        left, top, right, bottom = symbol.bounds
        for point in itertools.product(range(left, right + 1), range(top, bottom + 1)):
            assert inside.setdefault(point, name) == name, "two symbols overlap"
    users, on_net = {}, defaultdict(set)
    for wire in piece.wires:
        source, target, _ = wire.connection
        out, into = (
            piece.symbols[source.block].outputs[source.port],
            piece.symbols[target.block].inputs[target.port],
        )
        assert wire.points[0] in (on_net[source] if wire.branches else [out[:2]])
        assert wire.points[-1] == into[:2]
        for point, flat in grid_points(wire):
            # A corner counts both ways, so this also finds a net that only touches another.
            assert users.setdefault((point, flat), source) == source, "two nets overlap"
            on_net[source].add(point)
            if point in inside:
                pins = [pin for pin, end in ((out, source), (into, target)) if end.block == inside[point]]
                assert any(is_in_front(point, pin) for pin in pins), "a wire runs through a symbol"


def is_in_front(point, pin):
    offset = point[0] - pin.x, point[1] - pin.y
    return math.hypot(*offset) == pytest.approx(offset[0] * pin.facing[0] + offset[1] * pin.facing[1])


def assert_complete(built):
    """Each block is drawn once, and each input has a wire from its source or from a tag that names it."""
    graph, all_pieces = graph_of(built), drawn(built)
    names = [name for piece in all_pieces for name in piece.symbols if " " not in name]
    assert sorted(names) == sorted(graph.nodes)
    feeds = {
        wire.connection.target: (wire.connection.source, piece)
        for piece in all_pieces
        for wire in piece.wires
    }
    for node in graph.nodes.values():
        for port, link in node.links.items():
            source, piece = feeds[node.name, port]
            if source != link.source:
                assert piece.symbols[source.block].shapes[0].text in (str(link.source), link.source.block)
    for piece in all_pieces:
        assert_sound(piece)


@pytest.mark.parametrize(
    ("size", "reach", "seeds"), [(3, None, 30), (8, None, 40), (25, None, 8), (200, 6, 1)]
)
def test_random_diagrams_are_drawn_whole_with_no_wire_through_a_block_or_along_another(size, reach, seeds):
    for seed in range(seeds):
        assert_complete(random_diagram(seed, size, reach))


def test_a_wire_that_finds_no_way_becomes_a_tag(monkeypatch):
    built = random_diagram(3, 25)
    before = len(drawn(built))
    monkeypatch.setattr(wire_routing, "_MOST_STEPS", 150)
    assert len(drawn(built)) > before
    assert_complete(built)


@pytest.mark.parametrize("name", bundled_diagrams())
def test_bundled_diagrams_have_no_crossing(name):
    for built in (bf.load(name), *(bf.load(name, variant=variant) for variant in bf.load(name).variants)):
        assert_complete(built)
        assert sum(map(crossings, drawn(built))) == 0


def test_the_learning_loop_reads_left_to_right_with_the_learner_underneath():
    loop = drawn(bf.load("duffing"))[0]
    ref, ctrl, plant, esn, rls = (
        loop.symbols[name].bounds for name in ("ref", "ctrl", "plant", "esn", "rls")
    )
    assert ref.right < ctrl.left < ctrl.right < plant.left
    assert min(esn.top, rls.top) > max(ctrl.bottom, plant.bottom)
    assert rls.right < esn.left
    assert {"scope", "cost"}.isdisjoint(loop.symbols)
    assert min(y for wire in loop.wires for _, y in wire.points) > ctrl.top
    dashed = [shape for shape in loop.shapes() if isinstance(shape, Stroke) and shape.dashed]
    assert len(dashed) == 2  # features and model


@pytest.mark.parametrize("order", [1, -1])
def test_feedforward_is_above_and_the_sensor_below_whatever_the_order_of_the_blocks(order):
    blocks = {"ref": REFERENCE, "e": COMPARE, "k": GAIN, "ff": GAIN, "u": ADD, "plant": {"type": "Duffing"}}
    blocks = dict(list({**blocks, "sensor": GAIN}.items())[::order])
    (loop,) = drawn(diagram(blocks, "ref -> e.a -> k -> u.a -> plant -> sensor -> e.b", "ref -> ff -> u.b"))
    out = {name: next(iter(symbol.outputs.values())) for name, symbol in loop.symbols.items()}
    line = [out[name] for name in ("ref", "e", "k", "u", "plant")]
    assert len({pin.y for pin in line}) == 1 and line == sorted(line)
    assert out["ff"].y < out["e"].y < out["sensor"].y
    assert loop.symbols["e"].inputs["b"].facing == (0, 1)
    assert isinstance(loop.symbols["e"].shapes[0], Circle)
    assert len(loop.symbols["k"].shapes[0].points) == 3
    assert sum(wire.branches for wire in loop.wires) == 1
    assert crossings(loop) == 0


def test_a_long_diagram_folds_between_its_loops():
    built = loops_in_series(50)
    assert_complete(built)
    piece_of = {name: index for index, piece in enumerate(drawn(built)) for name in piece.symbols}
    assert all(piece_of[f"e{n}"] == piece_of[f"x{n}"] <= piece_of[f"e{n + 1}"] for n in range(49))
    assert glance(graph_of(built)).width < 2000


def test_a_signal_with_very_many_readers_makes_no_endless_column():
    built = diagram(
        {"ref": REFERENCE, **{f"k{n}": GAIN for n in range(100)}}, *(f"ref -> k{n}" for n in range(100))
    )
    assert_complete(built)
    assert int(ElementTree.fromstring(built._repr_svg_()).get("height")) < 2000


def test_a_report_does_not_wait_for_a_huge_drawing():
    assert glance(graph_of(loops_in_series(100))) == ("", 0, False)


def test_texts_in_a_box_do_not_touch():
    scope = "a_scope_with_a_long_name"
    built = diagram(
        {"ref": REFERENCE, scope: SCOPE}, f"ref -> {scope}.WWWWWWWWWWWW, {scope}.温度温度, {scope}.i"
    )
    for piece in (*drawn(built), *drawn(bf.load("duffing"))):
        boxes = [corners(shape) for shape in piece.shapes() if isinstance(shape, Label)]
        for (a0, a1), (b0, b1) in itertools.combinations(boxes, 2):
            assert any(a1[axis] <= b0[axis] or b1[axis] <= a0[axis] for axis in (0, 1))


def test_subsystems_are_blocks_with_their_own_ports_and_are_opened_below(tmp_path):
    write(
        tmp_path,
        """
        inputs: [wanted, seen]
        outputs: [push]
        params: {kp: 1}
        blocks: {e: {type: Sum, signs: "+-"}, p: {type: Gain, gain: kp}}
        wires: [in.wanted -> e.a, in.seen -> e.b, e -> p -> out.push]
        """,
        "p.yaml",
    )
    blocks = {name: {"type": "Subsystem", "file": tmp_path / "p.yaml"} for name in ("one", "two", "three")}
    blocks["three"]["params"] = {"kp": 7}
    built = diagram(
        {"ref": REFERENCE, "plant": {"type": "Duffing"}, **blocks},
        "ref -> one -> two -> three -> plant -> one.seen, two.seen, three.seen",
    )
    top, shared, own = sheets(graph_of(built))
    assert (shared.title, own.title) == ("one, two", "three")
    assert (("one", "push"), ("two", "wanted"), "scalar") in top.connections
    assert nx.is_tree(nx.Graph((source.block, target.block) for source, target, _ in own.connections))
    assert len(own.parts) == 5 and own.parts["p"].lines == ("7",)
    for sheet in (top, shared):
        assert_sound(*pieces(sheet))


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ({"type": "TransferFunction", "num": [-1, 2], "den": [1, 0, -0.25]}, ["−z + 2", "z² − 0.25"]),
        ({"type": "TransferFunction", "num": 1, "den": [2, 1], "continuous": True}, ["1", "2s + 1"]),
        ({"type": "Delay", "steps": 12}, ["z⁻¹²"]),
        ({"type": "Gain", "gain": -1 / 3}, ["−0.3333"]),
        ({"type": "Gain", "gain": [[1], [2]]}, ["K"]),
        ({"type": "Gain", "period": 2}, ["every 2 s"]),
    ],
)
def test_captions(entry, expected):
    assert set(expected) <= set(texts(diagram({"ref": REFERENCE, "b": entry}, "ref -> b")._repr_svg_()))


def test_names_stay_text_in_the_svg():
    kind = type("</text><script>&\x02", (bf.Block,), {})
    svg = diagram({"温度": {"type": kind}}, name="</title><script>\x01")._repr_svg_()
    assert texts(svg) == ["温度", "</text><script>& "]
    assert not ElementTree.fromstring(svg).findall(".//{*}script")


def test_an_unfinished_diagram_shows_as_text_in_a_notebook():
    assert diagram({"k": GAIN})._repr_svg_() is None


def test_each_format_is_written(tmp_path):
    for suffix in ("svg", "PNG", "pdf"):
        bf.load("pendulum").draw(tmp_path / "new" / f"loop.{suffix}")
    root, pixels = ElementTree.parse(tmp_path / "new/loop.svg").getroot(), imread(tmp_path / "new/loop.PNG")
    assert pixels.shape[1] == pytest.approx(2 * int(root.get("width")), abs=2)
    assert 0.01 < (pixels[..., 0] < 0.5).mean() < 0.2
    assert (tmp_path / "new/loop.pdf").read_bytes().startswith(b"%PDF")


def test_a_file_that_cannot_be_written_is_refused(tmp_path):
    with pytest.raises(bf.InputError, match=r"loop\.gif: .*\.svg, \.png or \.pdf"):
        bf.load("pendulum").draw(tmp_path / "loop.gif")
    with pytest.raises(bf.InputError, match="Cannot write here"):
        bf.load("pendulum").draw(write(tmp_path, "", "file") / "loop.svg")


def test_the_command_draws_what_this_process_does(tmp_path):
    done = command("draw", "duffing", "--variant", "mppi", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    svg = (tmp_path / done.stdout.split()[-1]).read_text(encoding="utf-8")
    assert svg == bf.load("duffing", variant="mppi")._repr_svg_()
    assert {"MPPI", "model", "features", "plant.y"} <= set(texts(svg))
