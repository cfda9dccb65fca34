"""How the editor feels: dragging in a diagram of 200 blocks, and how soon a plot follows a slider.

It works a real `blockflow edit` in headless Chromium, which draws without a graphics card.
"""

import argparse
import itertools
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from blockflow.diagram import bundled_diagrams

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from editor_page import chromium, opened, served

# Each loop's diagram, variant, block and field.
SLIDERS = [("cruise", "", "ctrl", "kp"), ("cascade", "", "outer", "kp"), ("duffing", "feedback", "ctrl", "Q")]

RECORD_FRAMES = """() => {
  window.frameTimes = [];
  const note = (time) => frameTimes.push(time) && requestAnimationFrame(note);
  requestAnimationFrame(note);
}"""

# From the key that moves the slider until the frame after the one in which the finished run is plotted.
TIME_A_RERUN = """() => {
  const status = document.querySelector(".status"), before = status.dataset.job;
  window.rerun = new Promise((resolve) => addEventListener("keydown", ({ timeStamp }) => {
    const end = () => requestAnimationFrame(() => resolve(performance.now() - timeStamp));
    new MutationObserver((_, observer) => {
      if (status.dataset.job === before || status.dataset.state !== "done") return;
      observer.disconnect();
      requestAnimationFrame(end);
    }).observe(status, { attributes: true });
  }, { once: true }));
}"""


def loops(count: int) -> str:
    """Of five blocks each."""
    blocks = "".join(
        f"  ref{i}: {{type: Step}}\n  pid{i}: {{type: PID, ki: 1}}\n  limit{i}: {{type: Saturation, high: 5}}\n"
        f"  plant{i}: {{type: Duffing}}\n  filter{i}: {{type: LowPass, cutoff: 2}}\n"
        for i in range(count)
    )
    wires = "".join(
        f"  - ref{i} -> pid{i}.ref\n  - pid{i} -> limit{i} -> plant{i} -> filter{i} -> pid{i}.y\n"
        for i in range(count)
    )
    return f"dt: 0.1\nsteps: 100\nblocks:\n{blocks}wires:\n{wires}"


def drag(user, title: str) -> None:
    page, (x, y) = user.page, user.at("plant20")
    user.drag((x, y), (x + 6, y), release=False)
    page.evaluate("frameTimes.length = 0")
    for step in range(120):
        page.mouse.move(x + 6 + 5 * min(step, 120 - step), y + step / 4)
    times = page.evaluate("frameTimes")
    gaps = sorted(later - earlier for earlier, later in itertools.pairwise(times))
    began = time.perf_counter()
    page.mouse.up()
    page.wait_for_function("() => document.body.ariaBusy === 'false'")
    print(
        f"{title}: {1000 / statistics.mean(gaps):.0f} frames a second, 95% of frames within "
        f"{gaps[int(0.95 * len(gaps))]:.0f} ms; wires routed {time.perf_counter() - began:.2f} s after the drop"
    )


def slide(user, variant: str, block: str, field: str, repeats: int) -> list[float]:
    page = user.page
    page.get_by_label("Variant", exact=True).select_option(variant)
    user.settle()
    user.select(block)
    with user.running():
        user.click(f"Slider for {field}")
    page.locator(".slider [type=range]").focus()
    times = []
    for _ in range(repeats):
        page.wait_for_timeout(200)
        page.evaluate(TIME_A_RERUN)
        page.keyboard.press("ArrowRight")
        times.append(page.evaluate("rerun"))
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    repeats = parser.parse_args().repeats
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.yaml")
        path.write_text(loops(40), encoding="utf-8")
        with served(path) as (_, address), opened(browser, address) as user:
            user.page.wait_for_function("() => window.Plotly")
            user.page.evaluate(RECORD_FRAMES)
            drag(user, "one of 200 blocks")
            user.press("ControlOrMeta+a")
            drag(user, "all 200 blocks")
        for name, *slider in SLIDERS:
            path = shutil.copy(bundled_diagrams()[name], folder)
            with served(path) as (_, address), opened(browser, address) as user:
                times = slide(user, *slider, repeats)
            print(f"slider on {name}: median {statistics.median(times):.0f} ms, at most {max(times):.0f} ms")


if __name__ == "__main__":
    main()
