"""Stored figures to the pages and chart under docs/, and to the README."""

from __future__ import annotations

import inspect
import json
import os
import platform
import re
from collections.abc import Mapping, Sequence
from html import escape
from importlib import import_module
from pathlib import Path

from .harness import HAS_AVX512, PROJECT, WORK, Figure
from .headlines import summary, with_figures

_INTRODUCTIONS = {
    "performance": "Absolute times swing with the machine, so speeds are ratios against a peer run in turn with ours. "
    "The peers and the libraries keep all of the processor's instructions.",
    "quality": "Scores do not show halos, banding or casts: `tonestream compare` puts the pictures side by side.",
}
_CHARTED, _CHART = "stage_cost", "images/stage-cost.svg"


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
            target + "" if figure.met else f"{target} **missed**",
        )
        rows.append(f"| {' | '.join(cells)} | {figure.detail} |")
    return "\n".join(rows)


def publish(benchmarks: Mapping[str, tuple[str, str]]) -> None:
    pages = {}
    for page, introduction in _INTRODUCTIONS.items():
        path = PROJECT / "docs" / "development" / f"{page}.md"
        published = path.read_text()
        parts = [f"# {page.capitalize()}", f"`make benchmarks` writes this page. {introduction}"]
        for name, (its_page, heading) in benchmarks.items():
            if its_page != page:
                continue
            if not (WORK / f"{name}.json").exists():  # Not measured here, so what is published stands.
                parts += re.findall(rf"^(## {re.escape(heading)}\n.*?)\n+(?=^## |\Z)", published, re.M | re.S)
                continue
            figures = [Figure(**fields) for fields in json.loads((WORK / f"{name}.json").read_text())]
            method = inspect.getdoc(import_module(f".{name}", __package__))
            machine = "The first row names the card." if name == "gpu" else _machine()
            parts += [f"## {heading}", f"{method}\n\nAlone: `python -m benchmarks {name}`. {machine}"]
            if name == _CHARTED:
                (PROJECT / "docs" / _CHART).write_text(
                    _chart([f for f in figures if f.at_most and not f.unit])
                )
                parts.append(f"![Stage cost of each operator](../{_CHART})")
            parts.append(table(figures))
        if page == "performance":
            parts[2:2] = ["## Summary", summary("\n\n".join(parts))]
        pages[page] = "\n\n".join(parts) + "\n"
        path.write_text(pages[page])
    readme = PROJECT / "README.md"
    readme.write_text(with_figures(readme.read_text(), **pages))


def _machine() -> str:
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    processor = model[1] if model else platform.processor()
    vectors = "with our kernels held to AVX2" if HAS_AVX512 else "without AVX-512"
    return f"Measured on {os.cpu_count()} cores of an {processor}, {vectors}."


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
