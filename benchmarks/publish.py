"""Stores each benchmark's figures, and writes them into the manual and the README."""

from __future__ import annotations

import ast
import json
import os
import platform
import re
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from html import escape
from pathlib import Path

from .harness import HAS_AVX512, PROJECT, WORK, Figure
from .headlines import summary, with_figures

_INTRODUCTIONS = {
    "performance": "Absolute times swing with the machine, so speeds are ratios against a peer run in turn with ours. "
    "The peers and the libraries keep all of the processor's instructions.",
    "quality": "Scores do not show halos, banding or casts: `tonestream compare` puts the pictures side by side.",
}
_CHARTED, _CHART = "stage_cost", "images/stage-cost.svg"
_STORE = WORK / "figures"


class CannotMeasure(Exception):
    """This machine lacks what a benchmark needs, so its published figures stand."""


def table(figures: Sequence[Figure]) -> str:
    rows = ["| Figure | Measured | Target | Detail |", "|---|---|---|---|"]
    for figure in figures:
        bounds = (("≥", figure.at_least), ("≤", figure.at_most))
        target = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        value = f"{figure.value:.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.3g}"
        cells = (
            figure.name,
            f"{value} {figure.unit}".strip(),
            target if figure.met else f"{target} **missed**",
        )
        rows.append(f"| {' | '.join(cells)} | {figure.detail} |")
    return "\n".join(rows)


def store(name: str, figures: Sequence[Figure]) -> None:
    """The commit and the machine are noted now, since the figures may be published from another."""
    record = {"commit": _commit(), "machine": _machine(), "figures": [asdict(each) for each in figures]}
    _STORE.mkdir(parents=True, exist_ok=True)
    (_STORE / f"{name}.json").write_text(json.dumps(record, default=float))


def publish(benchmarks: Mapping[str, tuple[str, str]], project: Path = PROJECT) -> None:
    pages = {}
    for page, introduction in _INTRODUCTIONS.items():
        path = project / "docs" / "development" / f"{page}.md"
        published = path.read_text("utf-8")
        sections = "\n\n".join(
            _section(name, heading, published, project)
            for name, (its_page, heading) in benchmarks.items()
            if its_page == page
        )
        parts = [f"# {page.capitalize()}", f"`make benchmarks` writes this page. {introduction}"]
        parts += ["## Summary", summary(sections)] if page == "performance" else []
        pages[page] = "\n\n".join([*parts, sections]) + "\n"
        path.write_text(pages[page], "utf-8")
    for name, (page, heading) in benchmarks.items():
        if page not in pages:
            path = project / "docs" / f"{page}.md"
            published = path.read_text("utf-8")
            old, new = _old_section(heading, published), _section(name, heading, published, project)
            path.write_text(published.replace(old, new) if old else f"{published}\n{new}\n", "utf-8")
    readme = project / "README.md"
    readme.write_text(with_figures(readme.read_text("utf-8"), **pages), "utf-8")


def _old_section(heading: str, published: str) -> str:
    old = re.search(rf"^## {re.escape(heading)}\n.*?(?=\n+^## |\n*\Z)", published, re.M | re.S)
    return old[0] if old else ""


def _section(name: str, heading: str, published: str, project: Path) -> str:
    """A benchmark with no stored figures keeps its published ones, which name their own commit."""
    method = ast.get_docstring(ast.parse(Path(__file__).with_name(f"{name}.py").read_text("utf-8")))
    opening = f"## {heading}\n\n{method}\n\nAlone: `python -m benchmarks {name}`."
    if not (stored := _STORE / f"{name}.json").exists():
        if "\n| Figure |" in (old := _old_section(heading, published)):
            print(f"{name}: no figures are stored, so the published ones stand.")
            return old
        print(f"{name}: no figures are stored or published.")
        return f"{opening} It has not been measured yet."
    record = json.loads(stored.read_text())
    figures = [Figure(**fields) for fields in record["figures"]]
    parts = [f"{opening} Measured at commit {record['commit']}, on {record['machine']}."]
    if name == _CHARTED:
        charted = [figure for figure in figures if figure.at_most and not figure.unit]
        (project / "docs" / _CHART).write_text(_chart(charted), "utf-8")
        parts.append(f"![Stage cost of each operator](../{_CHART})")
    return "\n\n".join([*parts, table(figures)])


def _commit() -> str:
    def git(*words: str) -> str:
        return subprocess.check_output(["git", *words], cwd=PROJECT, text=True).strip()

    try:
        has_changes = git("status", "--porcelain", "--untracked-files=no", "--", ":!docs", ":!README.md")
        return git("rev-parse", "--short=7", "HEAD") + (" with changes" if has_changes else "")
    except (OSError, subprocess.CalledProcessError):  # A copy of the source that is not a clone.
        return "unknown"


def _machine() -> str:
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    processor = model[1] if model else platform.processor()
    vectors = "with our kernels held to AVX2" if HAS_AVX512 else "without AVX-512"
    return f"{os.cpu_count()} cores of an {processor}, {vectors}"


def _chart(figures: Sequence[Figure]) -> str:
    left, row, height = 170, 22, 22 * len(figures) + 40
    scale = 420 / max(1.05, *(figure.value for figure in figures))
    shapes = [f'<rect width="640" height="{height}" fill="#fff"/>']
    for index, figure in enumerate(sorted(figures, key=lambda figure: figure.value)):
        y, length = 28 + index * row, figure.value * scale
        shapes += [
            f'<text x="{left - 8}" y="{y + 12}" text-anchor="end">{escape(figure.name.replace("`", ""))}</text>',
            f'<rect x="{left}" y="{y}" width="{length:.1f}" height="16" fill="#2b6cb0"/>',
            f'<text x="{left + length + 6:.1f}" y="{y + 12}">{figure.value:.2f}</text>',
        ]
    shapes += [
        f'<path d="M{left + scale:.1f} 22V{height - 8}" stroke="#c53030" stroke-dasharray="4 3"/>',
        f'<text x="{left + scale:.1f}" y="15" text-anchor="middle" fill="#c53030">zscale chain = 1</text>',
    ]
    font = 'font-family="sans-serif" font-size="12"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 {height}" {font}>'
    return "\n".join([opening, *shapes, "</svg>\n"])
