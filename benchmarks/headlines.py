"""The README's figures and the summary of docs/development/performance.md, both read from the published tables."""

import re
from typing import NamedTuple

_README_TABLE = re.compile(r"^\| \| Tonestream \| Against \|\n(\|.*\n)+", re.MULTILINE)
_SHARE = "{}, against no tone mapping"
# What is measured, and the rows that measure it.
_SUMMARY = {
    "[CPU time for a frame](#stage-cost), where FFmpeg's zscale chain is 1": (
        "`faithful`",
        "`faithful`, HLG",
        "`att`",
        "`alha`",
        "`vivid`",
        "`windowed`",
    ),
    "[Speed of a whole transcode](#whole-transcodes)": (
        *map(
            _SHARE.format, ("1080p PQ", "1080p HLG", "4K PQ", "4K PQ to 1080p", "1080p PQ on a busy machine")
        ),
        "1080p PQ, against the zscale chain",
    ),
    "[Start-up and memory](#memory-and-start-up)": ("Five tiny frames, no kernel compiled", "Memory at 4K"),
    "[Live preview](#live-preview) at 720p30": ("`alha`, file: 95th-percentile delay",),
    "[Warm starts](#warm-starts), against cold ones": ("`windowed`, pan: cycles",),
}


class Row(NamedTuple):
    measured: str
    target: str
    detail: str

    @property
    def value(self) -> float:
        return float(self.measured.split()[0])

    def part(self, name: str) -> float:
        """A figure that the detail gives by name."""
        return float(self.detail.split(f"{name} ")[1].split(",")[0])


def _rows(page: str, anchor: str) -> dict[str, Row]:
    sections = {re.sub(r"[^\w -]", "", part.split("\n")[0]).lower(): part for part in page.split("\n## ")}
    lines = {name.replace(" ", "-"): part for name, part in sections.items()}[anchor].splitlines()
    table = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line.startswith("| "))
    return {name: Row(*cells) for name, *cells in table}


def summary(performance: str) -> str:
    lines = ["| Measure | Case | Measured | Target |", "|---|---|---|---|"]
    for measure, names in _SUMMARY.items():
        rows = _rows(performance, measure.split("(#")[1].split(")")[0])
        for name in names:
            label = measure if name == names[0] else ""
            lines.append(f"| {label} | {name} | {rows[name].measured} | {rows[name].target} |")
    return "\n".join(lines)


def with_figures(readme: str, performance: str, quality: str) -> str:
    cost, speed = _rows(performance, "stage-cost"), _rows(performance, "whole-transcodes")
    pairs, long = _rows(quality, "beside-the-authors-own-sdr"), _rows(quality, "long-trials")
    tmqi = {
        name: row.value for name, row in _rows(quality, "tmqi-beside-pfstmo").items() if ": mean Q" in name
    }
    logo = {name: row.part("lasting logo") for name, row in long.items() if name != "Figure"}
    table = (
        (
            "CPU time to tone-map a 1080p frame",
            f"{cost['`faithful`'].value:.2f} with `faithful`, {cost['`vivid`'].value:.2f} with `vivid`",
            "FFmpeg's zscale chain = 1",
        ),
        (
            "Speed of a whole PQ transcode with x264",
            f"{speed['1080p PQ, against the zscale chain'].value:.2f}× at 1080p",
            "That chain",
        ),
        (
            "The same",
            ", ".join(
                f"{speed[_SHARE.format(f'{size} PQ')].value:.2f}× at {size}" for size in ("1080p", "4K")
            ),
            "FFmpeg with no tone mapping",
        ),
        (
            "Distance from 39 authors' own SDR pictures",
            f"ΔE {pairs['Stills: `faithful`'].value:.1f} with `faithful`",
            f"{pairs['Stills: zscale chain'].value:.1f} for the zscale chain, "
            f"{pairs['Stills: libplacebo'].value:.1f} for libplacebo",
        ),
        (
            "Mean TMQI on 21 scenes",
            f"{tmqi['vivid: mean Q']:.3f} with `vivid`, which was tuned on them",
            f"{max(q for name, q in tmqi.items() if name.startswith('pfstmo')):.3f} for pfstmo's best operator",
        ),
        (
            "Change of the scene when a bright logo stays",
            f"{logo['`faithful`']:.1f} codes with `faithful`, at most "
            f"{max(codes for name, codes in logo.items() if name.startswith('`')):.1f} with any operator",
            f"{logo['libplacebo']:.0f} with libplacebo",
        ),
    )
    lines = ["| | Tonestream | Against |", "|---|---|---|", *(f"| {' | '.join(row)} |" for row in table)]
    return _README_TABLE.sub("\n".join(lines) + "\n", readme)
