"""The manual's examples run, its links lead somewhere, its guide is short and its reference is current."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

import pytest

from docs.generate import REFERENCE, reference
from tests.support.data import PROJECT, SAMPLES
from tests.support.previewing import launched
from tonestream.cli import build_parser

DOCS, README = PROJECT / "docs", PROJECT / "README.md"
GUIDE = sorted(DOCS.glob("*.md"))
PAGES = [README, *sorted(DOCS.rglob("*.md"))]
_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
_LINK = re.compile(r"\]\((?!https?:)([^)\s]+)\)")
_MAX_GUIDE_WORDS = 9000


def _text(page):
    return page.read_text(encoding="utf-8")


def _name(page):
    return page.relative_to(PROJECT).as_posix()


def _blocks(page, *languages):
    return [(language, code) for language, code in _BLOCK.findall(_text(page)) if language in languages]


def _run(language, code, folder):
    if not (folder / "samples").exists():
        shutil.copytree(SAMPLES, folder / "samples", ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = [*(["bash", "-eo", "pipefail"] if language == "sh" else [sys.executable]), "-c", code]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


@pytest.mark.parametrize("page", [page for page in PAGES if _blocks(page, "sh", "python")], ids=_name)
def test_examples_run(page, tmp_path):
    for language, blocks in groupby(_blocks(page, "sh", "python"), key=lambda block: block[0]):
        _run(language, "".join(code for _, code in blocks), tmp_path)


@pytest.mark.skipif(not find_spec("torch"), reason="PyTorch is not installed")
def test_the_data_loader_runs(tmp_path):
    code = "".join(code for _, code in _blocks(DOCS / "python.md", "python", "text"))
    assert "torch.Size([2, 24, 3, 126, 224])" in _run("python", f"import torch\n{code}", tmp_path)


def _commands_in_text_blocks():
    """These need a device or a file of the reader's, or run until they are stopped."""
    codes = (code.replace("\\\n", " ") for page in PAGES for _, code in _blocks(page, "text"))
    found = {each for code in codes for each in re.findall(r"(?:^ *|\| )tonestream ([^|>\n]*)", code, re.M)}
    return [shlex.split(command, comments=True) for command in sorted(found)]


def test_the_other_commands_have_flags_that_exist():
    commands, parser = _commands_in_text_blocks(), build_parser()
    assert commands
    for words in commands:
        parser.parse_args(words)


@pytest.mark.parametrize(
    "words",
    [words for words in _commands_in_text_blocks() if words[0] == "live" and words[1].startswith("samples/")],
    ids=" ".join,
)
def test_the_previews_of_samples_play(words, tmp_path):
    recordings = {word: tmp_path / word for word in words if word.endswith(".mkv")}
    with launched(*(recordings.get(word, word) for word in words[1:])) as preview:
        preview.play(3)
        assert preview.picture().shape == (540, 960, 3)
        assert bool(preview.state()["recording"]) == bool(recordings)


def test_the_reference_is_current():
    assert _text(REFERENCE) == reference(), "run `make docs`"


def test_the_guide_is_short():
    assert sum(len(_text(page).split()) for page in GUIDE) <= _MAX_GUIDE_WORDS


def _anchors(page):
    headings = re.findall(r"^#+ (.*)", _BLOCK.sub("", _text(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def _leads_somewhere(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in _anchors(target))


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in _LINK.findall(_text(page))]
    assert [f"{_name(page)}: {link}" for page, link in links if not _leads_somewhere(link, page)] == []


def test_the_pages_that_the_source_names_exist():
    folders = ("tonestream", "stream", "operators", "kernels", "benchmarks", "tests")
    suffixes = (".py", ".js", ".html", ".cu", ".cuh")
    paths = [path for folder in folders for path in (PROJECT / folder).rglob("*") if path.suffix in suffixes]
    named = [
        (path, link, README) for path in paths for link in re.findall(r"docs/[\w/-]+\.md[#\w-]*", _text(path))
    ]
    # A benchmark's docstring is published, with its links, in one of the pages of figures.
    for path in (PROJECT / "benchmarks").glob("*.py"):
        links = _LINK.findall(_text(path).split('"""\n')[0])
        named += [(path, link, DOCS / "development" / "quality.md") for link in links]
    assert named
    assert [f"{_name(path)}: {link}" for path, link, page in named if not _leads_somewhere(link, page)] == []


def test_the_readme_lists_every_page():
    assert [name for name in map(_name, PAGES[1:]) if f"({name})" not in _text(README)] == []
