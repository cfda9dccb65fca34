"""Resuming after an upgrade, which these tests stage by changing a plug-in's block between two halves of a run."""

import numpy as np
import pytest
from helpers import diagram
from release import interrupt

import blockflow as bf
from blockflow.jit import fill_normal, fingerprint
from blockflow.language.documents.registry import Registry

pytestmark = pytest.mark.usefixtures("no_pictures")
STEPS = 100
COUNT = np.arange(1.0, STEPS + 1)


class First(bf.Block):
    def ports(self):
        return {"y": bf.Output(1), "old": bf.Output(1, health=True)}

    def state(self, site):
        return {"total": 0.0, "unused": np.ones(3)}

    def output(self, c, t):
        c.total += 1
        c.y[0] = c.old[0] = c.total


class WithGain(bf.Block):
    def ports(self):
        return {"y": bf.Output(1), "new": bf.Output(2, health=True)}

    def state(self, site):
        return {"gain": 2.0, "total": 0.0}

    def output(self, c, t):
        c.total += 1
        c.y[0], c.new[:] = c.total, c.gain


class Halved(First):
    def state(self, site):
        return {"total": np.zeros(2)}

    def output(self, c, t):
        c.total[:] += 0.5
        c.y[0] = c.total.sum()


class Migrating(Halved):
    state_version = 2

    def migrate_state(self, c, saved, version):
        return saved if version == 2 else {**saved, "total": np.full(2, saved["total"] / 2)}


class Revised(First):
    state_version = 2


class Silent(First):
    def ports(self):
        return {"y": bf.Output(1)}

    def output(self, c, t):
        c.y[0] = c.total = c.total + 1


@pytest.fixture
def installed(monkeypatch):
    """Gives the diagram, with this class behind its type `Counter`."""
    find = Registry.find

    def install(kind):
        monkeypatch.setattr(
            Registry, "find", lambda self, name: kind if name == "Counter" else find(self, name)
        )
        return diagram({"count": {"type": "Counter"}, "s": {"type": "Scope"}}, "count -> s.y", steps=STEPS)

    return install


def test_entries_carry_over_by_name_and_new_ones_start_afresh(installed, tmp_path):
    done = len(interrupt(installed(First), tmp_path, 10).t)
    interrupt(installed(WithGain), tmp_path, done + 1, resume=True)
    result = installed(WithGain).run(out=tmp_path, resume=True)
    assert np.array_equal(result["s.y"], COUNT)
    assert np.array_equal(result.health["count.old"], np.where(done >= COUNT, COUNT, np.nan), equal_nan=True)
    assert np.array_equal(
        result.health["count.new"][:, 1], np.where(done >= COUNT, np.nan, 2), equal_nan=True
    )
    (note,) = result.summary["warnings"]
    assert f"count (WithGain) changed before the run was resumed at t = {done} s" in note


def test_a_first_health_signal_is_missing_until_then(installed, tmp_path):
    done = len(interrupt(installed(Silent), tmp_path, 10).t)
    result = installed(First).run(out=tmp_path, resume=True)
    assert np.array_equal(result.health["count.old"], np.where(done >= COUNT, np.nan, COUNT), equal_nan=True)


@pytest.mark.parametrize("later", [Migrating, Revised])
def test_a_new_version_of_a_block_migrates_and_says_so(installed, tmp_path, later):
    done = len(interrupt(installed(First), tmp_path, 10).t)
    interrupt(installed(later), tmp_path, done + 1, resume=True)
    result = installed(later).run(out=tmp_path, resume=True)
    assert np.array_equal(result["s.y"], COUNT)
    assert ["bit for bit" in note for note in result.summary["warnings"]] == [True]


@pytest.mark.parametrize(
    ("first", "later", "words"), [(First, Halved, "migrate_state"), (Revised, First, "newer")]
)
def test_state_that_cannot_be_carried_over_is_refused_and_kept(installed, tmp_path, first, later, words):
    interrupt(installed(first), tmp_path, 10)
    with pytest.raises(bf.InputError, match=words):
        installed(later).run(out=tmp_path, resume=True)
    result = installed(first).run(out=tmp_path, resume=True)
    assert np.array_equal(result["s.y"], COUNT)
    assert result.summary["warnings"] == []


def test_other_library_versions_are_named(installed, tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setitem(bf.versions(), "numpy", "1.0")
        interrupt(installed(First), tmp_path, 10)
    assert installed(First).run(out=tmp_path, resume=True).summary["warnings"][0].startswith("numpy changed")


def test_a_class_keeps_its_identity_when_blockflow_changes_and_not_when_it_does(tmp_path, monkeypatch):
    def loop(gain):
        class Mine(bf.Block):
            def ports(self):
                return {"y": bf.Output(1)}

            def output(self, c, t):
                fill_normal(c.random, c.y)
                c.y[0] *= gain

        return diagram({"mine": {"type": Mine}}, steps=STEPS)

    interrupt(loop(1), tmp_path, 10)
    with pytest.raises(bf.InputError, match="another diagram"):
        loop(2).run(out=tmp_path, resume=True)
    digest = fingerprint._module_digest
    monkeypatch.setattr(
        fingerprint, "_module_digest", lambda name: b"new" if name.startswith("blockflow.") else digest(name)
    )
    monkeypatch.setattr(bf.Block, "stateless", True)
    assert loop(1).run(out=tmp_path, resume=True).summary["warnings"] == []


@pytest.mark.parametrize(
    "harm", [lambda file: file.unlink(), lambda file: file.write_bytes(file.read_bytes()[:-1])]
)
def test_signals_that_are_missing_or_cut_short_are_refused(installed, tmp_path, harm):
    interrupt(installed(First), tmp_path, 10)
    harm(tmp_path / "signals.csv")
    with pytest.raises(bf.InputError, match=r"signals\.csv: This file (of the run )?is (missing|cut short)"):
        installed(First).run(out=tmp_path, resume=True)
