"""Runs the manual: each page's code blocks in order, and the scripts behind its figures.

A block after `<!-- not run: reason -->` is only parsed. One after `<!-- file: NAME -->` is also
saved under that name. Of a shell block, the `flightstack` commands are run.
"""

import ast
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from flightstack.cli.main import _parser, main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^(?:<!-- ([^\n]*?) -->\n+)?```(\w*)\n(.*?)^```$")


def commands_in(block):
    for line in block.replace("\\\n", " ").splitlines():
        if line.startswith("flightstack "):
            yield shlex.split(line, comments=True)[1:]


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    namespace = {"__name__": "__main__"}
    for note, language, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language, f"a block names no language:\n{block}"
        runs = not note.startswith("not run: ")
        if note.startswith("file: "):
            Path(note.removeprefix("file: ")).write_text(block, encoding="utf-8")
        if language == "toml":
            tomllib.loads(block)
        elif language == "python":
            code = compile(ast.parse(block), page.name, "exec")
            if runs:
                exec(code, namespace)
        elif language == "sh":
            for words in commands_in(block):
                if runs:
                    assert main(words) == 0, words
                else:
                    _parser(words).parse_args(words)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors_of(path), f"{target}#{anchor}"


@pytest.mark.parametrize(
    "script", sorted((ROOT / "docs" / "figures").glob("[a-z]*.py")), ids=lambda path: path.name
)
def test_a_figures_script_runs_briefly(script, tmp_path):
    done = subprocess.run(
        [sys.executable, script, "--quick"],
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert (done.returncode, bool(done.stdout.strip())) == (0, True), done.stderr
