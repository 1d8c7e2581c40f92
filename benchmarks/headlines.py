"""The README's figures and the summary of docs/development/performance.md, both read from the published tables."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_README_FIGURES = re.compile(r"^These were measured .*\n\n(\|.*\n)+", re.MULTILINE)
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


def _section(page: str, anchor: str) -> str:
    for section in f"\n{page}".split("\n## "):
        if re.sub(r"[^\w -]", "", section.split("\n")[0]).lower().replace(" ", "-") == anchor:
            return section
    raise KeyError(anchor)


def _rows(section: str) -> dict[str, Row]:
    lines = [line for line in section.splitlines() if line.startswith("| ")][1:]
    table = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {name: Row(*cells) for name, *cells in table}


def _origin(sections: Iterable[str]) -> str:
    """The commits and machines that these sections name."""
    commits: dict[str, set[str]] = {}
    for commit, machine in re.findall(r"Measured at commit (.*?), on (.*)\.$", "\n".join(sections), re.M):
        commits.setdefault(machine, set()).add(commit)
    runs = (f"at commit {' or '.join(sorted(each))}, on {machine}" for machine, each in commits.items())
    return f"These were measured {'; and '.join(runs)}."


def summary(performance: str) -> str:
    sections = {measure: _section(performance, measure.split("(#")[1].split(")")[0]) for measure in _SUMMARY}
    lines = [_origin(sections.values()), "", "| Measure | Case | Measured | Target |", "|---|---|---|---|"]
    for measure, names in _SUMMARY.items():
        rows = _rows(sections[measure])
        for name in names:
            label = measure if name == names[0] else ""
            lines.append(f"| {label} | {name} | {rows[name].measured} | {rows[name].target} |")
    return "\n".join(lines)


def with_figures(readme: str, performance: str, quality: str) -> str:
    sections = [_section(performance, anchor) for anchor in ("stage-cost", "whole-transcodes")]
    sections += [
        _section(quality, anchor)
        for anchor in ("beside-the-authors-own-sdr", "tmqi-beside-pfstmo", "long-trials")
    ]
    cost, speed, pairs, scores, long = map(_rows, sections)
    tmqi = {name: row.value for name, row in scores.items() if ": mean Q" in name}
    logo = {name: row.part("lasting logo") for name, row in long.items()}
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
            "Distance from photographers' own SDR, over 39 pairs",
            f"ΔE {pairs['Stills: `faithful`'].value:.1f} with `faithful`, which was fitted on them",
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
    start, end = next(_README_FIGURES.finditer(readme)).span()
    return readme[:start] + "\n".join([_origin(sections), "", *lines, ""]) + readme[end:]
