import random

import numpy as np
import pytest
from helpers import diagram, playback

import blockflow as bf

ENGINES = ["python", "compiled"]
SCOPE = {"type": "Scope"}
CLOCK = {"type": "Reference", "shape": "ramp"}


class Lag(bf.Block):
    rate: float = 0.5

    def ports(self):
        return {"u": bf.Input("n"), "y": bf.Output("n", feedthrough=False)}

    def state(self, site):
        return {"x": np.zeros(site.widths["u"]), "hits": 0}

    @staticmethod
    def output(c, t):
        for i in range(len(c.y)):
            c.y[i] = c.x[i]

    @staticmethod
    def update(c, t):
        c.hits += 1
        for i in range(len(c.x)):
            c.x[i] += c.rate * (c.u[i] - c.x[i])

    def metrics(self, c):
        return {"hits": c.hits}


class Brittle(bf.Block):
    def ports(self):
        return {"u": bf.Input(), "y": bf.Output()}

    @staticmethod
    def output(c, t):
        c.y[0] = c.u[int(t) // 3]


@pytest.mark.parametrize("seed", range(3))
def test_a_chain_of_gains_in_any_order_passes_its_input_at_once(seed):
    blocks = [(f"g{n}", {"type": "Gain", "gain": 2}) for n in range(10)]
    blocks += [("one", {"type": "Reference", "value": 1}), ("s", SCOPE)]
    random.Random(seed).shuffle(blocks)
    wires = ["one -> g9", *(f"g{n + 1} -> g{n}" for n in range(9)), "g0 -> s.y"]
    assert diagram(dict(blocks), *wires).run()["s.y"][0] == 1024


@pytest.mark.parametrize("engine", ENGINES)
def test_only_sources_only_delays_and_nothing_but_a_scope_all_run(engine):
    assert diagram({"r": CLOCK}).run(engine=engine).summary["steps"] == 10
    assert diagram({"s": SCOPE}).run(engine=engine).t.tolist() == list(range(10))
    ring = diagram(
        {"a": {"type": "Delay", "x0": 1}, "b": {"type": "Delay"}, "s": SCOPE},
        "a -> b -> a",
        "a -> s",
        steps=4,
    )
    assert ring.run(engine=engine)["s.a"].tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize("engine", ENGINES)
def test_one_definition_serves_both_engines(engine):
    loop = diagram(
        {"r": {"type": "Reference", "value": [1, 2]}, "lag": {"type": Lag}, "s": SCOPE}, "r -> lag -> s"
    )
    result = loop.run(engine=engine)
    np.testing.assert_allclose(result["s.lag"], np.outer(1 - 0.5 ** np.arange(10), [1, 2]))
    assert (result.summary["engine"], result.metrics) == (engine, {"lag.hits": 10})
    assert np.array_equal(loop.run(engine=engine)["s.lag"], result["s.lag"])


@pytest.mark.parametrize("engine", ENGINES)
def test_outputs_hold_between_hits(engine):
    blocks = {
        "r": CLOCK,
        "slow": {"type": "Gain", "period": 0.3, "offset": 0.1},
        "s": SCOPE,
        "z": {**SCOPE, "period": 0.4},
    }
    result = diagram(blocks, "r -> slow -> s.y", "r -> z.y", dt=0.1, steps=9).run(engine=engine)
    np.testing.assert_allclose(result["s.y"], [0, 0.1, 0.1, 0.1, 0.4, 0.4, 0.4, 0.7, 0.7])
    np.testing.assert_allclose(result["z.y"], [0, 0, 0, 0, 0.4, 0.4, 0.4, 0.4, 0.8])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_block_is_called_once_a_hit_with_its_real_inputs(engine):
    calls = []

    class Witness(bf.Block):
        def ports(self):
            return {"u": bf.Input(), "y": bf.Output()}

        def output(self, c, t):
            calls.append(("output", t, c.u[0]))

        def update(self, c, t):
            calls.append(("update", t, c.u[0]))

    diagram({"w": {"type": Witness, "period": 2}, "r": playback([5, 6, 7, 8])}, "r -> w", steps=4).run(
        engine=engine
    )
    assert calls == [("output", 0, 5), ("update", 0, 5), ("output", 2, 7), ("update", 2, 7)]


@pytest.mark.parametrize("engine", ENGINES)
def test_an_exception_names_the_block_and_tick_and_shows_only_the_users_frames(engine):
    with pytest.raises(bf.RunError, match=r"b \(Brittle\) raised IndexError at t = 3 s \(tick 3\)") as caught:
        diagram({"r": CLOCK, "b": {"type": Brittle}, "s": SCOPE}, "r -> b -> s").run(engine=engine)
    assert "c.y[0] = c.u[int(t) // 3]" in str(caught.value)
    assert str(caught.value).count("File") == 1
    assert caught.value.result["s.b"].tolist() == [0, 1, 2]


@pytest.mark.parametrize("engine", ENGINES)
def test_divergence_is_blamed_on_the_plant_not_on_what_overflows_after_it(engine):
    plant = {"type": "Plant", "states": {"calm": 0, "x": 1}, "next": {"calm": 0, "x": "1e7*x"}}
    blocks = {"plant": plant, "a": {"type": "Product"}, "s": SCOPE}
    with pytest.raises(
        bf.RunError, match=r"plant \(Plant\) diverged: plant.y\[1\] reached 1e\+105 at t = 15 s"
    ) as caught:
        diagram(blocks, "plant -> a.a, a.b, s.y", steps=100).run(engine=engine)
    assert (caught.value.result.status, len(caught.value.result.t)) == ("failed", 15)


@pytest.mark.parametrize("engine", ENGINES)
def test_nan_stops_a_run_unless_it_is_on_its_way_to_a_block_that_handles_gaps(engine):
    class Patient(bf.Block):
        def ports(self):
            return {"y": bf.Input(handles_gaps=True)}

    class Root(bf.Block):
        def ports(self):
            return {"u": bf.Input(), "y": bf.Output()}

        @staticmethod
        def output(c, t):
            c.y[0] = np.sqrt(c.u[0])

    blocks = {"r": playback([4, -1, 9]), "root": {"type": Root}, "g": {"type": "Gain"}, "s": SCOPE}
    with pytest.raises(bf.RunError, match=r"root\.y is NaN at t = 1 s"):
        diagram(blocks, "r -> root -> g -> s", steps=3).run(engine=engine)
    result = diagram({**blocks, "p": {"type": Patient}}, "r -> root -> g -> s, p", steps=3).run(engine=engine)
    np.testing.assert_array_equal(result["s.g"], [2, np.nan, 3])


def test_a_blocks_random_stream_follows_from_the_seed_and_its_name_alone():
    noise = {"type": "Noise"}
    alone = diagram({"a": noise, "s": SCOPE}, "a -> s")
    crowded = diagram({"_": noise, "b": noise, "a": noise, "s": SCOPE}, "b -> s", "a -> s").run()
    assert np.array_equal(alone.run()["s.a"], crowded["s.a"])
    assert not np.isin(crowded["s.a"], [crowded["s.b"], alone.run(seed=1)["s.a"]]).any()


def test_a_block_cannot_write_to_its_inputs():
    class Vandal(bf.Block):
        def ports(self):
            return {"u": bf.Input()}

        def update(self, c, t):
            c.u[0] = 0

    with pytest.raises(bf.RunError, match="read-only"):
        diagram({"r": CLOCK, "v": {"type": Vandal}}, "r -> v").run()


def test_a_state_that_began_as_a_whole_number_does_not_drop_a_fraction():
    class Tally(bf.Block):
        def state(self, site):
            return {"total": 0}

        @staticmethod
        def update(c, t):
            c.total += 0.5

    with pytest.raises(bf.RunError, match=r"c\.total began as a whole number.*write 0\.0"):
        diagram({"tally": {"type": Tally}}).run(engine="python")
