"""Objects whose methods compile, and the calls between them."""

import fractions
import subprocess
import sys

import numpy as np
import pytest
from helpers import diagram
from numba.core import event

from blockflow.jit import Compiled, Routine, deferred, in_parallel, next_ticket, routine


class Counter(Compiled):
    def __init__(self, values, then=None):
        self.values, self.total, self.then = values, 0.0, then or Routine()

    @routine
    def add(self, index: int) -> float:
        self.total += self.values[index]
        return self.then(self.total)

    @routine
    def extremes(self, x: float) -> float:
        return min(x, self.values[0], 2) + 10 * max(self.values[-1], x)


def test_python_and_compiled_code_share_the_numbers_and_arrays():
    counter = Counter(np.arange(4.0), Routine(lambda total: 2 * total))
    counter.values[-1], counter.total = 7, 1.0
    assert counter.add(-1) == 16
    counter.total += 1
    assert (counter.add(1), counter.total) == (20, 10)


@pytest.mark.parametrize("x", [-1, 0.5, 9, np.nan])
def test_min_and_max_are_pythons(x):
    counter = Counter(np.array([1.0, 3.0]))
    np.testing.assert_equal(counter.extremes(x), Counter.extremes.__wrapped__(counter, x))


def test_the_code_depends_on_types_and_not_on_sizes():
    small, large, whole = (
        Counter(values)._struct.type for values in (np.zeros(1), np.ones(9), np.zeros(1, int))
    )
    assert small == large != whole


def test_an_exception_in_python_passes_through_compiled_code():
    with pytest.raises(ZeroDivisionError):
        Counter(np.zeros(1), Counter(np.zeros(1), Routine(lambda total: 1 / total)).add).add(0)


def test_a_deferred_routine_is_made_once_and_only_when_called():
    made = []
    counter = Counter(
        np.ones(3), deferred(lambda: made.append(1) or Counter(np.arange(5.0), Routine(lambda x: x)).add)
    )
    counter.extremes(0)
    assert not made
    assert (counter.add(0), counter.add(0), made) == (1, 3, [1])


class Parts(Compiled):
    users_code = "Mine"

    def __init__(self, function):
        self.function, self.out = function, np.zeros(2)

    @routine
    def part(self, index: int) -> None:
        self.out[index] += self.function(index)


def refuses_one(index):
    if index == 1:
        raise ValueError("one")
    return 1.0


@pytest.mark.parametrize(
    ("function", "is_slow"), [(lambda i: i + 0.5, False), (lambda i: i + fractions.Fraction(1, 2), True)]
)
def test_parts_run_once_each_and_in_python_where_a_users_code_does_not_compile(function, is_slow, caplog):
    parts = Parts(function)
    in_parallel(parts.part, 2)()
    assert (parts.out.tolist(), "Mine runs as plain Python" in caplog.text) == ([0.5, 1.5], is_slow)


class Queue(Compiled):
    def __init__(self, count):
        self.taken, self.served = np.zeros(1, np.int32), np.zeros((2, count), np.int32)

    @routine
    def serve(self, thread: int) -> None:
        for _ in range(self.served.shape[1] // 2):
            self.served[thread, next_ticket(self.taken)] += 1


def test_no_two_threads_get_the_same_ticket():
    queue = Queue(1_000_000)
    in_parallel(queue.serve, 2)()
    assert (queue.served.sum(axis=0) == 1).all()


def test_an_exception_on_another_thread_is_raised():
    with pytest.raises(ValueError, match="one"):
        in_parallel(Parts(refuses_one).part, 2)()


@pytest.mark.parametrize("kind", ["QPMPC", "LQR", "MPPI", "UMPPI"])
def test_a_learning_loop_calls_no_python_of_the_library_in_its_ticks(kind):
    blocks = {
        "ref": {"type": "Constant", "value": 0},
        "plant": {"type": "StateSpace", "A": 0.8, "B": 0.2, "C": 1},
        "esn": {"type": "FeedbackESN", "u_range": [-3, 3], "y_range": [-2, 2]},
        "rls": {"type": "RLS"},
        "ctrl": {"type": kind, "Q": 10, "u_min": -3, "u_max": 3},
    }
    wires = (
        "ref -> ctrl.ref",
        "plant -> esn.y, rls.y",
        "esn -> rls.features",
        "rls -> ctrl.model",
        "ctrl -> plant, esn.u",
    )
    with diagram(blocks, *wires).start(plant="plant", inputs=["ref"]) as session:
        files, y = set(), 0.0
        for step in range(40):
            sys.setprofile((lambda frame, *_: files.add(frame.f_code.co_filename)) if step > 30 else None)
            y = 0.8 * y + 0.2 * session.step(y, ref=1)[0]
        sys.setprofile(None)
    assert y == pytest.approx(0.9, abs=0.15)
    assert any("session" in file for file in files)
    assert not [file for file in files if "/blocks/" in file]


AHEAD = """
import numpy as np
from blockflow.blocks.control.optimization.convexifier import Convexifier
from blockflow.jit import ahead
from blockflow.jit.units import Unit

convexifier = Convexifier(np.array([[[0.0, 2], [2, 0]]]))
unit, start = Unit.of(convexifier), ahead.subprocess.Popen
ahead.subprocess.Popen = lambda *arguments, **settings: (process := start(*arguments, **settings), process.wait())[0]
with ahead._second_process([unit]):
    pass
convexifier.mirror(1)
print(sum(unit.entry().stats.cache_hits.values()), *abs(convexifier.hessians).round(9).ravel())
"""


def test_what_the_second_process_compiles_the_first_takes_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BLOCKFLOW_CACHE_DIR", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", AHEAD], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["1", "2.0", "0.0", "0.0", "2.0"]


def test_another_number_in_an_equation_or_a_cost_compiles_nothing():
    def first_input(gain, aim):
        plant = {"type": "Plant", "states": {"x": 1}, "inputs": ["u"], "next": {"x": f"0.5*x^2 + {gain}*u"}}
        controller = {"type": "QPMPC", "horizon": 1, "R": 0, "cost": "0", "terminal_cost": f"(y - {aim})^2"}
        blocks = {"plant": plant, "ctrl": controller, "s": {"type": "Scope"}}
        return diagram(blocks, "plant.model -> ctrl.model", "ctrl -> plant, s", steps=1).run()["s.ctrl"][0]

    assert first_input(0.5, 2) == pytest.approx(3)
    with event.install_recorder("numba:compile") as compiled:
        assert first_input(-0.125, 1) == pytest.approx(-4)
    assert not compiled.buffer
