"""What each release wrote opens in today's code."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import tonestream
from tests.released.record import BATCH, INPUT_DATE, JOBS, MERGE, RELEASES
from tests.support.segmented import Listener, assert_same
from tonestream.kernels.version import LOOK_VERSION
from tonestream.stream.stills.read import read_still


@pytest.fixture(autouse=True, params=RELEASES, ids=lambda folder: folder.name)
def _in_a_copy(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path, dirs_exist_ok=True))
    for path in (*Path().glob("*.mkv"), *Path("shots").iterdir()):
        os.utime(path, (INPUT_DATE, INPUT_DATE))


@pytest.mark.parametrize("name", JOBS)
def test_a_half_done_job_finishes_with_no_seam(name):
    job = json.loads(Path(f".{name}-out.mkv.segments/job.json").read_text())
    starts_again = name == "hdr" and job.get("look_version") != LOOK_VERSION
    listener = Listener()
    report = tonestream.convert(f"{name}.mkv", f"{name}-out.mkv", observer=listener, **JOBS[name])
    assert listener.frames == (6 if starts_again else 2)
    assert any("different look" in warning for warning in report.warnings) == starts_again
    tonestream.convert(f"{name}.mkv", "whole.mkv", **JOBS[name] | {"segment": None, "resume": False})
    assert_same(f"{name}-out.mkv", "whole.mkv", tolerance=0)


@pytest.mark.parametrize("change", [{"exposure": 0}, {"saturation": 2}])
def test_a_stored_job_still_knows_its_options(change):
    with pytest.raises(tonestream.OutputError, match=f"{next(iter(change))} has changed"):
        tonestream.convert("hdr.mkv", "hdr-out.mkv", **JOBS["hdr"] | change)


def test_a_batch_knows_its_outputs_and_replaces_its_report(cli):
    status, _, messages = cli(*BATCH.split(), "--report", "batch-report.json")
    assert (status, "3 skipped" in messages, "changed" in messages) == (0, True, False)
    assert "changed" in cli(*BATCH.split(), "--exposure", 1)[2]


def test_a_camera_response_gives_the_same_radiance(cli):
    stored = read_still("merged.pfm").frame.to_rgb()
    assert cli(*MERGE.split(), "--response", "response.json", "--overwrite")[0] == 0
    assert np.allclose(read_still("merged.pfm").frame.to_rgb(), stored, rtol=1e-3)


def _keys(value, path=""):
    """Each with the type that it holds."""
    if isinstance(value, dict):
        return {key for name, inner in value.items() for key in _keys(inner, f"{path}.{name}")}
    inner = value if isinstance(value, list) else []
    return {f"{path}: {type(value).__name__}"}.union(*(_keys(each, path) for each in inner))


@pytest.mark.parametrize(
    ("name", "command"),
    [("report.json", "convert hdr.mkv new.mkv --codec ffv1"), ("batch-report.json", BATCH)],
)
def test_reports_keep_their_keys_and_version(cli, name, command):
    stored = json.loads(Path(name).read_text())
    assert cli(*command.split(), "--report", name, "--overwrite")[0] == 0
    written = json.loads(Path(name).read_text())
    assert _keys(stored) <= _keys(written)
    assert written["version"] == stored["version"]


def test_a_stored_report_makes_a_report():
    stored = json.loads(Path("report.json").read_text())
    assert stored.items() <= tonestream.Report(**stored).to_dict().items()
