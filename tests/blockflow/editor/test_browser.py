"""The editor in Chromium, worked with the mouse and the keyboard."""

import json
import re
from pathlib import Path

import pytest
from editing import LOOP, Editor
from editor_page import CHROMIUM, chromium, opened, served
from helpers import write
from playwright.sync_api import expect
from typer.testing import CliRunner

import blockflow as bf
from blockflow.cli.main import app
from blockflow.data.table_writer import shown
from blockflow.diagram import graph_of
from blockflow.language.text.yaml_reader import parse_yaml

README = (Path(__file__).parents[3] / "README.md").read_text(encoding="utf-8")
MARKUP = '<img src=x id="made">'
SLOW = """\
import time
import blockflow as bf


class Slow(bf.Block):
    def ports(self):
        return {"y": bf.Output()}

    def output(self, c, t):
        time.sleep(0.01)
"""

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH.")


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def shared(browser, tmp_path_factory):
    path = write(tmp_path_factory.mktemp("editor"), LOOP)
    with served(path) as (_, address), opened(browser, address) as user:
        user.path = path
        user.press("ControlOrMeta+e")
        yield user


@pytest.fixture
def user(shared):
    """One server and page do for most tests, which saves their start. Each begins with LOOP, saved."""
    shared.page.get_by_label("Text of the diagram").fill(LOOP)
    shared.press("ControlOrMeta+s", "Escape", "Escape", "a")
    return shared


def text(user):
    return user.page.get_by_label("Text of the diagram").input_value()


def wires(diagram):
    nodes = graph_of(diagram).nodes.values()
    return {(link.source, node.name, port) for node in nodes for port, link in node.links.items()}


def test_the_readmes_loop_is_built_from_nothing_and_costs_what_sim_says(browser, tmp_path, no_pictures):
    readme = write(tmp_path, re.search(r"```yaml\n(.*?)```", README, re.DOTALL)[1], "readme.yaml")
    wanted, path = parse_yaml(readme.read_text(), ""), tmp_path / "loop.yaml"
    places = [(0.1, 0.2), (0.6, 0.2), (0.6, 0.5), (0.3, 0.5), (0.3, 0.2), (0.3, 0.8), (0.6, 0.8)]
    with served(path) as (server, address), opened(browser, address) as user:
        page, cost = user.page, user.page.get_by_role("status", name="cost")
        page.get_by_text("Empty diagram").click()
        for name, value in wanted["params"].items():
            page.get_by_label("Add to params").click()
            page.keyboard.type(f"{name} = {value}")
            user.press("Enter")
        for entry, place in zip(wanted["blocks"].values(), places, strict=True):
            user.insert(entry.pop("type"), user.on_canvas(*place))
            for name, value in entry.items():
                user.type(name, value)
        for line in wanted["wires"]:
            source, targets = line.split(" -> ")
            for target in targets.split(", "):
                user.connect({"ref": "ref.y"}.get(source, source), re.sub(r"scope\..*", "scope", target))
        user.run()
        first = cost.inner_text()
        expect(page.locator("#dock .js-plotly-plot")).to_have_count(2)

        user.select("ctrl")
        user.type("Type", "QPMPC")
        user.run()
        assert cost.inner_text() != first
        user.press("ControlOrMeta+z", "ControlOrMeta+s")
        expect(user.field("Type")).to_have_value("MPPI")

        # An edit that is not saved outlasts even a killed server.
        user.type("horizon", 12)
        server.kill()
        expect(page.get_by_role("dialog")).to_contain_text("edits are kept")
    assert Editor(path).text == path.read_text().replace("horizon: 10", "horizon: 12")

    assert CliRunner().invoke(app, ["sim", str(path), "--out", str(tmp_path / "out")]).exit_code == 0
    assert shown(json.loads((tmp_path / "out" / "summary.json").read_text())["metrics"]["cost"]) == first
    assert parse_yaml(path.read_text(), "")["blocks"] == parse_yaml(readme.read_text(), "")["blocks"]
    assert wires(bf.load(path)) == wires(bf.load(readme))


def test_wires_are_branched_pulled_off_and_spliced(user):
    user.drag(user.port("out", "plant.model"), user.on_canvas(0.5, 0.05), release=False)
    expect(user.page.locator(".port.fits")).to_have_attribute("data-port", "in ctrl.model")  # and no other
    user.press("Escape")
    user.page.mouse.up()
    assert text(user) == LOOP

    user.drag(user.along("plant.u"), user.at("scope"))
    assert "- ctrl -> plant.u, cost.u, scope.u\n" in text(user)
    user.drag(user.port("in", "cost.u"), user.on_canvas(0.5, 0.05))
    assert "- ctrl -> plant.u, scope.u\n" in text(user)
    expect(user.block("cost")).to_have_class(re.compile("faulty"))

    user.insert("dela", user.on_canvas(0.5, 0.08))
    user.drag(user.at("delay"), user.along("plant.u"))
    assert "- ctrl -> scope.u, delay\n  - delay -> plant\n" in text(user)


def test_the_usual_keys(user):
    user.select("ctrl")
    user.press("F2", *"pid", "Enter", "f", "ArrowDown")
    x, y, way = parse_yaml(text(user), "")["layout"]["pid"]
    assert way == "flipped"
    user.press("Shift+ArrowRight")
    assert f"pid: [{x + 5}, {y}, flipped]" in text(user)

    before = text(user)
    user.drag(user.on_canvas(0.01, 0.01), user.at("plant"))
    user.press("ControlOrMeta+c", "ControlOrMeta+v")
    expect(user.wire("pid2.y")).to_be_attached()
    user.press("Delete")
    assert text(user) == before
    user.press("ControlOrMeta+z", "ControlOrMeta+z", "ControlOrMeta+Shift+z")
    expect(user.block("plant2")).to_be_attached()


def test_a_selection_becomes_a_subsystem_that_opens_and_whose_edits_date_the_run(user):
    user.select("plant")
    user.press("ControlOrMeta+g", *"rig", "Enter")
    user.run()
    user.press("ArrowDown")
    user.page.mouse.dblclick(*user.at("rig"))
    expect(user.block("in.ctrl")).to_be_attached()
    assert "method: euler" in text(user)
    expect(user.page.locator(".status")).to_have_text("Done · t = 5 s")
    user.select("plant")
    user.type("m", 2)
    user.press("Escape", "Escape", "Escape")
    assert "{type: Subsystem, file: rig.yaml}" in text(user)
    expect(user.page.locator(".status")).to_contain_text("has changed since")


def test_the_text_and_the_canvas_follow_each_other_and_text_stays_text(user):
    page = user.page
    page.mouse.click(*user.middle_of(page.locator(".lines > div").nth(8).locator(".type")))
    expect(user.block("plant")).to_have_class(re.compile("selected"))
    user.press("End", "Backspace")
    expect(page.get_by_text("cannot be read")).to_be_visible()
    page.keyboard.insert_text(f", m: '{MARKUP}'}}")
    expect(user.field("m")).to_have_attribute("aria-invalid", "true")
    expect(user.field("m")).to_have_value(MARKUP)
    user.type("m", "gain/2")
    expect(user.field("m")).to_have_attribute("aria-invalid", "false")
    assert "method: euler, m: 'gain/2'}" in text(user)
    assert page.locator("#made").count() == 0


def test_a_change_on_the_disk_appears_and_a_conflict_is_asked_about(user):
    user.path.write_text(LOOP.replace("50", "70"))
    expect(user.field("steps")).to_have_value("70")
    user.type("steps", 80)
    user.path.write_text(LOOP.replace("50", "90"))
    user.click("Use the disk's version")
    expect(user.field("steps")).to_have_value("90")


def test_a_slider_reruns_over_a_ghost_and_a_wire_shows_its_signal(user):
    page = user.page
    user.run()
    user.select("ctrl")
    user.click("Slider for kp")
    x, y = user.middle_of(page.get_by_role("slider", name="gain"))
    user.drag((x, y), (x + 30, y))
    user.press("ControlOrMeta+s")
    assert parse_yaml(text(user), "")["params"]["gain"] > 3
    expect(page.get_by_role("status", name="cost")).to_have_text(
        shown(bf.load(user.path).run().metrics["cost"])
    )
    expect(page.locator("#dock .trace.scatter[style*='opacity: 0.28']")).to_have_count(1)
    page.mouse.move(*user.along("plant.u"))
    expect(page.locator(".tip .js-line")).to_be_visible()
    user.press("ControlOrMeta+z")
    assert text(user) == LOOP


def test_a_ghost_that_blew_up_does_not_flatten_the_run(user):
    for source in ["Constant, value: 1e9", "Step, time: 1"]:
        blocks = f"blocks: {{a: {{type: {source}}}, scope: {{type: Scope}}}}\nwires: [a -> scope.y]\n"
        user.page.get_by_label("Text of the diagram").fill(f"dt: 1\nsteps: 5\n{blocks}")
        user.run()
    plot = user.page.locator("#dock .js-plotly-plot:visible").element_handle()
    user.page.wait_for_function("(it) => it._fullData.at(-1).y[0] === 0", arg=plot)
    assert plot.evaluate("(it) => [it.data.length, it.layout.yaxis.range[1]]") == [2, 2]


def test_a_slider_hides_while_its_block_has_no_such_parameter(user):
    user.select("ctrl")
    user.click("Slider for ki")
    slider = user.page.get_by_role("slider", name="ctrl.ki")
    user.type("Type", "QPMPC")
    expect(slider).to_be_hidden()
    user.press("ControlOrMeta+z")
    expect(slider).to_have_value("1")
    user.click("Remove the slider for ctrl.ki")


def test_the_plan_tab_says_why_a_run_failed(user):
    user.run()
    user.page.get_by_label("Text of the diagram").fill(LOOP.replace("kp: gain", "kp: 1e200"))
    with user.running("failed"):
        user.page.get_by_role("tab", name="Plan").click()
    expect(user.page.locator("#dock .notes .error:visible")).to_have_count(1)
    user.page.get_by_role("tab", name="Scopes").click()


def test_the_text_pane_covers_no_block_and_an_empty_diagram_counts_no_problem(user):
    user.press("ControlOrMeta+e")
    user.select("scope")
    user.drag(user.at("scope"), user.on_canvas(0.85, 0.5))
    user.press("ControlOrMeta+e")
    right = user.on_canvas(1, 0)[0]
    block = user.block("scope").element_handle()
    user.page.wait_for_function("([it, x]) => it.getBoundingClientRect().right < x", arg=[block, right])
    user.press("Escape", "ControlOrMeta+a", "Delete")
    expect(user.page.get_by_role("tab", name="Problems")).to_have_text("Problems")


def test_trusted_code_runs_and_draws_as_it_goes_and_pauses_and_stops(user):
    page, status = user.page, user.page.locator(".status")
    write(user.path.parent, SLOW, "slow.py")
    blocks = "blocks: {slow: {type: Slow}, scope: {type: Scope}}\nwires: [slow -> scope.drip]\n"
    page.get_by_label("Text of the diagram").fill(f"dt: 1\nsteps: 90000\nimport: [slow.py]\n{blocks}")
    user.click("Trust this code")
    with user.running("running"):
        user.click("Run")
    expect(page.locator("#dock .legendtext:visible")).to_have_text(["drip"])
    for button, state in [("Pause", "paused"), ("Resume", "running"), ("Stop", "stopped")]:
        user.click(button)
        expect(status).to_have_attribute("data-state", state)


def test_a_variant_is_edited_and_compared(user):
    page = user.page
    user.click("New variant")
    user.press(*"firm", "Enter")
    expect(page.get_by_label("Variant", exact=True)).to_have_value("firm")
    user.type("gain", 6)
    assert text(user).endswith("variants:\n  firm: {params: {gain: 6}}\n")
    user.press("ControlOrMeta+s")
    page.get_by_role("tab", name="Compare").click()
    page.get_by_label("Seeds").fill("2")
    with user.running():
        user.click("Compare")
    cost = bf.load(user.path, variant="firm").run().metrics["cost"]
    expect(page.get_by_role("row").filter(has_text="firm").first).to_contain_text(shown(cost))
    expect(page.locator(".comparison .legendtext")).to_have_text(["base", "firm"])
