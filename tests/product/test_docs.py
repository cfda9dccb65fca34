"""Runs what the docs show, page by page, in an empty folder.

A block whose first line is a comment with a file name is written to that file. Other `python` blocks are run, and so
are the `blockflow` commands in `sh` blocks, and the lines there that build and run a C program. `console` blocks are
for what is slow or needs something else.
"""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from blockflow.cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.startswith("blockflow ")]


def is_runnable(page):
    return any(
        language == "python" or (language == "sh" and commands(text)) for language, text in snippets(page)
    )


@pytest.mark.parametrize("page", list(filter(is_runnable, PAGES)), ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    # In this process the messages would go on to a closed stream, after the test.
    monkeypatch.setattr("blockflow.cli.main.show_messages", lambda: None)
    variables = {"__name__": "__main__"}
    for index, (language, text) in enumerate(blocks := snippets(page)):
        if named := re.match(r"(?:#|/\*) ([\w/]+\.\w+)(?: \*/)?\n", text):
            Path(named[1]).parent.mkdir(exist_ok=True)
            Path(named[1]).write_text(text[named.end() :], encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), variables)
        for words in commands(text) if language == "sh" else ():
            monkeypatch.setattr(sys, "argv", words[: words.index(">")] if ">" in words else words)
            with pytest.raises(SystemExit) as stopped:
                main()
            assert stopped.value.code == 0, words
        if language == "sh" and text.startswith("cc "):
            done = subprocess.run(["sh", "-ec", text], capture_output=True, text=True, check=True)
            numbers = [re.findall(r"-?\d+\.\d+", each) for each in (done.stdout, blocks[index + 1][1])]
            assert [*map(float, numbers[0])] == pytest.approx([*map(float, numbers[1])], abs=0.01)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_python_reference_is_current():
    page = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["page"]()
    assert page == (ROOT / "docs" / "python.md").read_text(encoding="utf-8"), "Run docs/make_reference.py"


def test_the_paper_has_a_table_for_each_study_and_its_script_insists_on_that():
    paper = runpy.run_path(str(ROOT / "benchmarks" / "paper.py"))
    text = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    for name in paper["STUDIES"]:
        assert "`umppi`" in text[paper["place_of"](name, text)]
    for marker in re.finditer(r"<!-- [\w-]+ -->\n", text):
        with pytest.raises(SystemExit, match="marker"):
            [
                paper["place_of"](name, text[: marker.start()] + text[marker.end() :])
                for name in paper["STUDIES"]
            ]
    assert all(f"(images/{image.name})" in text for image in (ROOT / "docs" / "images").glob("*-*.png"))
