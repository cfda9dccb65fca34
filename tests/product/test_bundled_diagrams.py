import runpy
from pathlib import Path

import numpy as np
import pytest

import blockflow as bf
from blockflow.diagram import bundled_diagrams

EVERY = [(name, variant) for name in bundled_diagrams() for variant in bf.load(name).variants or [None]]


@pytest.mark.parametrize(("name", "variant"), EVERY)
def test_every_variant_runs(name, variant, caplog):
    result = bf.load(name, variant=variant).run(steps=30)
    assert "plain Python" not in caplog.text
    assert all(np.isfinite(values).all() for values in result.signals.values())
    assert result.metrics.get("cost") != 0
    assert np.isfinite(list(result.metrics.values())).all()
    assert not any("`substeps`" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(("name", "cost"), [("duffing", 20_000), ("four_tank", 1435)])
def test_doing_nothing_costs_what_an_independent_prototype_found(name, cost):
    assert bf.load(name, variant="hold").run().metrics["cost"] == pytest.approx(cost, abs=0.5)


@pytest.mark.parametrize("variant", bf.load("cart_pole").variants)
def test_the_pole_stays_up_and_the_cart_gets_there(variant):
    position, _, angle, _ = bf.load("cart_pole", variant=variant).run(steps=399)["scope.y"].T
    assert np.abs(angle).max() < 0.4
    assert position[-1] == pytest.approx(1, abs=0.1)


def test_the_pendulum_is_learned_and_swung_up_in_one_run():
    assert bf.load("swing_up").run()["scope.y"][-50:, 0].min() > 0.99


def test_the_gallery_is_current_and_has_every_diagram():
    docs = Path(__file__).parents[2] / "docs"
    script = runpy.run_path(str(docs / "make_gallery.py"))
    assert script["page"]() == (docs / "gallery.md").read_text(encoding="utf-8"), "Run docs/make_gallery.py"
    assert sorted(" ".join(script["SECTIONS"].values()).split()) == sorted(bundled_diagrams())
    assert script["picture"]("mains_hum").startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["bouncing_ball", "cruise", "thermostat", "car"])
def test_a_whole_run_passes_its_assertions_with_no_warning(name):
    result = bf.load(name).run()
    assert result.summary["warnings"] == []
    if name == "car":
        assert result["scope.car"][-1, :2] == pytest.approx([30, 0], abs=1)


def test_the_cascade_rejects_a_disturbance_far_better_than_one_loop():
    cascade, single = (
        bf.load("cascade", variant=variant).run().metrics["iae"] for variant in ("cascade", "single")
    )
    assert cascade < single / 10
