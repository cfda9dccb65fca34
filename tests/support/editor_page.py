"""A running `blockflow edit`, and its page as a user works it: with the mouse and the keyboard."""

import contextlib
import shutil
import subprocess
import sys

from playwright.sync_api import expect, sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
LAPTOP = {"width": 1366, "height": 768}
PATIENCE_MS = 240_000  # A run may have to compile, on a busy machine.


@contextlib.contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"])


@contextlib.contextmanager
def served(path):
    """The process, and the address that it prints."""
    line = [sys.executable, "-m", "blockflow", "edit", str(path), "--no-browser"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


@contextlib.contextmanager
def opened(browser, address, **options):
    """It fails if the page has raised an error, or broken its content security policy."""
    with browser.new_context(viewport=LAPTOP, **options) as context:
        page, trouble = context.new_page(), []
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: trouble.append(error.stack or error.message))
        page.on("console", lambda note: "Content Security" in note.text and trouble.append(note.text))
        page.goto(address)
        page.locator("#palette .entry").first.wait_for(state="attached")
        yield User(page)
        assert not trouble, trouble


class User:
    """Each action waits until the server has answered it."""

    def __init__(self, page):
        self.page = page

    def settle(self):
        self.page.locator("body:not([aria-busy=true])").wait_for(state="attached")

    def block(self, name):
        return self.page.locator(f'[data-block="{name}"]')

    def wire(self, target):
        return self.page.locator(f'[data-wire="{target}"]')

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def field(self, name):
        return self.page.locator("#inspector").get_by_label(name, exact=True)

    def on_canvas(self, across, down):
        """A point, by its share of the width and the height."""
        box = self.page.locator("#canvas").bounding_box()
        return box["x"] + across * box["width"], box["y"] + down * box["height"]

    def at(self, name):
        return self._on_screen(self.block(name), "[0, 0]")

    def port(self, side, end):
        port = self.page.locator(f'[data-port="{side} {end}"]')
        return self._on_screen(port, "[it.cx.baseVal.value, it.cy.baseVal.value]")

    def along(self, target):
        """The middle of the last stretch of the wire to an input."""
        middle = "['x', 'y'].map((axis) => [...it.points].slice(-2).reduce((sum, p) => sum + p[axis] / 2, 0))"
        return self._on_screen(self.wire(target).locator(".halo"), middle)

    def middle_of(self, locator):
        box = locator.bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.settle()

    def click(self, name):
        self.button(name).click()
        self.settle()

    def select(self, name):
        self.page.mouse.click(*self.at(name))

    def drag(self, start, end, release=True):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=2)
        if release:
            self.page.mouse.up()
            self.settle()

    def insert(self, kind, point):
        self.page.mouse.dblclick(*point)
        self.page.keyboard.type(kind)
        self.press("Enter")

    def type(self, name, text):
        field = self.field(name)
        if field.evaluate("(it) => it.matches('select')"):  # whose list is the system's, and not in the page
            field.select_option(text)
        else:
            field.click()
            self.page.keyboard.press("ControlOrMeta+a")
            self.page.keyboard.type(str(text))
        self.settle()

    def connect(self, source, target):
        """A target with no port is the body of a block."""
        self.drag(self.port("out", source), self.port("in", target) if "." in target else self.at(target))

    @contextlib.contextmanager
    def running(self, state="done"):
        """What is done within must start a job, and this waits for it to come to that state."""
        status = self.page.locator(".status")
        before = status.get_attribute("data-job")
        yield
        self.settle()
        self.page.locator(f'.status[data-state="{state}"]:not([data-job="{before}"])').wait_for()

    def run(self):
        with self.running():
            self.click("Run")

    def _on_screen(self, locator, point):
        # An element that is not displayed has no matrix, but its group has.
        matrix = "it.closest('g').getScreenCTM()"
        return locator.evaluate(
            f"(it) => {{ const p = new DOMPoint(...{point}).matrixTransform({matrix}); return [p.x, p.y]; }}"
        )
