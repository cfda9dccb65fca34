import numpy as np
import pytest

import blockflow as bf
from blockflow.diagram import bundled_diagrams

EVERY = [(name, variant) for name in bundled_diagrams() for variant in bf.load(name).variants or [None]]


@pytest.mark.parametrize(("name", "variant"), EVERY)
def test_every_variant_runs(name, variant):
    result = bf.load(name, variant=variant).run(steps=30)
    assert np.isfinite(result["scope.u"]).all()
    assert 0 < abs(result.metrics["cost"]) < np.inf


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
