"""Reports as a browser shows them."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import diagram

import blockflow as bf
from blockflow.data.recording import MemoryRecording
from blockflow.simulation.result import Result
from blockflow.views.report import Report

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
ODD = """</script><b id="made">&amp; %{x} $x^$ {{ 7*7 }} "温度" <!--"""

# The page's policy refuses every request, so an attempt at one shows as a violation.
BEFORE = """<script>
const trouble = [];
addEventListener("error", (event) => trouble.push(event.message));
addEventListener("securitypolicyviolation", (event) => trouble.push(event.blockedURI));
</script>"""
AFTER = f"<script>{Path(__file__).with_name('user.js').read_text()}</script>"


def browse(folder):
    """What user.js sees of the folder's report."""
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH.")
    page = (folder / "report.html").read_text(encoding="utf-8")
    probed = folder / "probed.html"
    probed.write_text(page.replace("<head>", f"<head>{BEFORE}", 1) + AFTER, encoding="utf-8")
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    options = [
        f"--user-data-dir={folder / 'profile'}",
        "--window-size=1200,2000",
        "--virtual-time-budget=20000",
    ]
    line = [CHROMIUM, *FLAGS, *as_root, *options, "--dump-dom", probed.as_uri()]
    dom = subprocess.run(line, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search("<output>(.*)</output>", dom)[1]))


class Watchful(bf.Block):
    role = "controller"

    def ports(self):
        return {"u": bf.Output(), "ess": bf.Output(1, ODD, health=True)}

    def output(self, c, t):
        c.u[0], c.ess[0] = np.cos(t), 10 + t

    def warnings(self, c):
        return [ODD]


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    blocks = {
        "ref": {"type": "Reference", "value": 1},
        "régleur": {"type": Watchful},
        "plant": {"type": "Integrator"},
        "iae": {"type": "IAE"},
        "scope": {"type": "Scope", "title": ODD, "units": {"y": ODD}, "labels": {"ref": ODD}},
    }
    wires = "régleur -> plant, scope.u", "plant -> scope.y, iae.y", "ref -> scope.ref, iae.ref"
    folder = tmp_path_factory.mktemp("run")
    diagram(blocks, *wires, dt=0.1, steps=101, name=ODD).run(out=folder)
    return browse(folder)


def test_the_plots_render_without_an_error_or_a_request(seen):
    assert seen["trouble"] == seen["requests"] == []
    assert [len(strokes) for strokes in seen["strokes"]] == [2, 1, 1, 2]
    assert all(length > 500 for strokes in seen["strokes"] for length in strokes)


def test_it_has_the_drawing_metrics_health_and_parameters(seen):
    assert {"régleur", "Watchful", "IAE"} <= set(seen["drawing"])
    assert {"effective sample size", "step time (ms)", "period"} <= set(seen["labels"])
    assert re.search(r"iae\t\d", seen["text"]) and "Reference\tvalue: 1" in seen["text"]


def test_zooming_one_plot_zooms_them_all_and_so_does_resetting(seen):
    assert seen["whole"] == seen["reset"] == [[0, 10]] * 4
    assert np.allclose(seen["zoomed"], [[2.5, 5]] * 4, atol=0.05)


def test_text_stays_text(seen):
    assert seen["made"] == 0
    assert seen["title"] == ODD
    assert {ODD, f"y ({ODD})"} <= set(seen["labels"])
    assert seen["text"].count(ODD) >= 6


def test_a_million_samples_make_a_small_report_that_keeps_its_peaks(tmp_path):
    short = diagram(
        {"ref": {"type": "Reference"}, "scope": {"type": "Scope"}}, "ref -> scope.y, scope.u"
    ).run()
    rows = np.column_stack([np.arange(10**6), np.random.default_rng(0).uniform(-1, 1, (10**6, 2))])
    rows[123_457, 1], rows[876_543, 1] = 50, -70
    signals = MemoryRecording(short._signals.widths)
    signals.append(rows)
    long = Result({**short.summary, "steps": 10**6}, signals, short._health, short._diagram)
    page = long._pictures.html("")
    assert len(page) - len(short._pictures.html("")) < 300_000
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    low, high = browse(tmp_path)["heights"][0]
    assert low < -70 and high > 50


def test_tables_round_numbers_and_say_when_they_are_cut_short():
    report = Report("title")
    report.table(["a", "b", "c"], [[1234567, np.float64(1 / 3), None], *[["<", np.nan, True]] * 1500])
    page = report.html()
    assert re.findall("<td.*?>(.*?)</td>", page)[:6] == ["1,234,567", "0.333333", "–", "&lt;", "–", "True"]
    assert "first 1,000 of 1,501 rows" in page
    assert "Plotly" not in page


def test_formulas_are_listed_as_they_were_written(tmp_path):
    ball = {
        "type": "Plant",
        "states": {"h": 1, "v": 0},
        "derivatives": {"h": "v", "v": "-9.81 - v/10"},
        "events": [{"when": "h < 0", "then": {"v": "-0.8*v"}}],
    }
    diagram({"ball": ball, "scope": {"type": "Scope"}}, "ball.y -> scope.y").run(engine="python").save(
        tmp_path
    )
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "derivatives: {'h': 'v', 'v': '-9.81 - v/10'}" in page
    assert "events: [{'then': {'v': '-0.8*v'}, 'when': 'h < 0'}]" in page
