"""Regenerates the pictures of the editor, beside this file. It needs Chromium on the path."""

import shutil
import sys
import tempfile
from pathlib import Path

from blockflow.diagram import bundled_diagrams

here = Path(__file__).parent
sys.path.insert(0, str(here.parents[1] / "tests" / "support"))

from editor_page import chromium, opened, served  # noqa: E402

with (
    tempfile.TemporaryDirectory() as folder,
    served(shutil.copy(bundled_diagrams()["duffing"], folder)) as (_, address),
    chromium() as browser,
    opened(browser, address, device_scale_factor=1.25) as user,
):
    page = user.page
    page.get_by_label("Variant", exact=True).select_option("feedback")
    user.settle()
    user.select("ctrl")
    with user.running():
        user.click("Slider for Q")
    with user.running():
        page.get_by_role("slider", name="Q", exact=True).fill("16")
    page.wait_for_timeout(1000)
    page.screenshot(path=here / "editor.png")

    user.click("Switch between light and dark")
    user.press("ControlOrMeta+e")
    with user.running():
        page.get_by_role("tab", name="Plan").click()
    page.wait_for_timeout(1000)
    page.screenshot(path=here / "editor_plan.png")
