"""A comparison as one HTML file that needs nothing else."""

import base64
import hashlib
import html
import json
from dataclasses import asdict
from importlib.resources import files
from string import Template

from ..console import printable
from .results import Comparison


def render_page(comparison: Comparison) -> str:
    def part(name: str) -> str:
        return files(__package__).joinpath(name).read_text(encoding="utf-8")

    script = f'"use strict";\n{part("charts.js")}\n{part("page.js")}'
    return Template(part("page.html")).substitute(
        title=html.escape(printable(comparison.name)),
        style=part("page.css"),
        script=script,
        script_hash=f"sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}",
        # With no "<" in it, no name can end the element that holds the data.
        data=json.dumps(asdict(comparison), allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
    )
