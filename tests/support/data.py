"""Where the tests find the public reference data, which is not part of the project."""

import os
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[2]
SAMPLES = PROJECT / "samples"
DATA = Path(os.environ.get("TONESTREAM_DATA", PROJECT.parent / "shared" / "data"))


def data_file(relative):
    """A path in the reference data; skips the test where it is absent."""
    path = DATA / relative
    if not path.exists():
        pytest.skip(f"reference data is absent: {relative}")
    return path


def data_names(folder, pattern="*"):
    """Names to parametrise over. Where the data is absent, one name that `data_file` skips."""
    names = sorted(f"{folder}/{path.name}" for path in (DATA / folder).glob(pattern) if path.suffix != ".tsv")
    return names or [f"{folder}/{pattern}"]
