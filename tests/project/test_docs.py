"""The manual's examples run, its links lead somewhere, and its reference is current."""

import os
import re
import shutil
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import pytest

from docs.generate import REFERENCE, reference
from tests.support.data import PROJECT, SAMPLES

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]
_EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def _text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if _EXAMPLE.search(_text(page))], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path):
    shutil.copytree(SAMPLES, tmp_path / "samples", ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, examples in groupby(_EXAMPLE.findall(_text(page)), key=lambda example: example[0]):
        interpreter = ["bash", "-eo", "pipefail"] if language == "sh" else [sys.executable]
        command = [*interpreter, "-c", "".join(code for _, code in examples)]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, stdin=subprocess.DEVNULL
        )
        assert done.returncode == 0, done.stderr.decode()


def test_the_reference_is_current():
    assert _text(REFERENCE) == reference(), "run `make docs`"


def _anchors(page):
    headings = re.findall(r"^#+ (.*)", _text(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", _text(page)):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in _anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []
    names = [page.relative_to(PROJECT).as_posix() for page in PAGES[1:]]
    assert [name for name in names if f"({name})" not in _text(PAGES[0])] == []
