"""Stored figures reach the pages and the README, each with the commit and machine that measured it."""

import shutil

import pytest

from benchmarks import publish
from benchmarks.__main__ import BENCHMARKS
from benchmarks.harness import Figure
from tests.support.data import PROJECT

PAGES = ("README.md", "docs/development/performance.md", "docs/development/quality.md")


@pytest.fixture
def published(tmp_path, monkeypatch):
    """Publishes into a copy of the docs, and returns the three pages."""
    shutil.copytree(PROJECT / "docs", tmp_path / "docs")
    shutil.copy(PROJECT / "README.md", tmp_path)
    monkeypatch.setattr(publish, "_STORE", tmp_path / "figures")

    def pages():
        publish.publish(BENCHMARKS, tmp_path)
        return [(tmp_path / page).read_text("utf-8") for page in PAGES]

    return pages


def tables(page):
    return [line for line in page.splitlines() if line.startswith(("|", "These were measured"))]


def test_with_nothing_stored_the_published_figures_stand_and_the_headlines_agree_with_them(published):
    before = [(PROJECT / page).read_text("utf-8") for page in PAGES]
    assert list(map(tables, published())) == list(map(tables, before))


def test_stored_figures_are_published_with_their_own_commit_and_machine(published, monkeypatch):
    figures = [Figure("`faithful`", 0.5, at_most=0.2, detail="lasting logo 9.87, drift 0")]
    figures.append(Figure("libplacebo", 1, detail="lasting logo 65.43, drift 0"))
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(publish, "_commit", lambda: "abc1234")
        elsewhere.setattr(publish, "_machine", lambda: "an abacus")
        publish.store("long_trials", figures)
    readme, _, quality = published()
    assert "`python -m benchmarks long_trials`. Measured at commit abc1234, on an abacus." in quality
    assert "| `faithful` | 0.5 | ≤ 0.2 **missed** |" in quality
    assert "at commit abc1234, on an abacus" in readme
    assert "| 9.9 codes with `faithful`, at most 9.9 with any operator | 65 with libplacebo |" in readme


def test_a_benchmark_that_was_never_measured_says_so(published, monkeypatch):
    monkeypatch.setitem(BENCHMARKS, "batch", ("quality", "A new heading"))
    section = published()[2].split("## A new heading")[1].split("\n## ")[0]
    assert section.endswith("`python -m benchmarks batch`. It has not been measured yet.\n")


@pytest.mark.parametrize("heading", ["Flicker", "A new heading"])
def test_a_page_that_is_written_by_hand_keeps_its_other_sections(published, heading, tmp_path, monkeypatch):
    monkeypatch.setitem(BENCHMARKS, "batch", ("methods/scores", heading))
    publish.store("batch", [Figure("Speed", 2)])
    page = tmp_path / "docs" / "methods" / "scores.md"
    others = [part for part in page.read_text("utf-8").split("\n## ") if not part.startswith(heading)]
    published()
    after = page.read_text("utf-8")
    assert after.count(f"## {heading}\n") == after.count("| Speed | 2 |") == 1
    assert all(part in after for part in others)
