"""An option that has no effect on a job gets a warning."""

import shutil

import pytest

import tonestream
from tests.stream.jobs.test_batch import batch, counts, in_empty_folder, make  # noqa: F401
from tonestream.kernels.notices import Kind

FOR_VIDEO = {"crf": 30, "preset": "veryfast", "codec": "h264", "stereo": True, "subtitles": "none"}
FOR_MOTION = {"duration": 0.1, "temporal": False, "max_fps": 30}


def _ignored(warnings):
    return {each.facts["option"] for each in warnings if getattr(each, "kind", None) is Kind.IGNORED}


@pytest.mark.parametrize(
    ("source", "target", "ignored", "heeded"),
    [
        ("a.1.pfm", "a.png", FOR_VIDEO | FOR_MOTION | {"quality": 50, "resume": True}, {"exposure": 1}),
        ("a.1.pfm", "a.jpg", {"bitrate": "1M", "decoder": "software", "video_track": 0}, {"quality": 50}),
        ("a.%d.pfm", "b.mp4", {"stereo": True, "quality": 50}, FOR_MOTION | {"crf": 30}),
        ("a.mp4", "b.mp4", {"quality": 50, "layer": "beauty", "from_gain_map": True}, FOR_VIDEO | FOR_MOTION),
        ("a.mp4", "b.%d.webp", FOR_VIDEO, FOR_MOTION | {"quality": 50}),
        ("a.mp4", "b", {"crf": 30}, {"format": "null"}),
    ],
)
def test_a_conversion_warns_of_those_that_it_cannot_heed(pq_clip, source, target, ignored, heeded):
    make("a.1.pfm")
    shutil.copy(pq_clip, "a.mp4")
    assert _ignored(tonestream.convert(source, target, **ignored, **heeded).warnings) == set(ignored)


def test_a_batch_warns_once_and_only_if_no_file_heeds_it(pq_clip):
    make("a.pfm")
    make("b.pfm")
    options = FOR_VIDEO | FOR_MOTION | {"format": "jpg", "quality": 50}
    mixed = batch("a.pfm", pq_clip, **options)
    assert (counts(mixed), mixed.warnings) == ((2, 0, 0), [])
    warnings = batch("a.pfm", "b.pfm", out="pictures", **options).warnings
    assert len(warnings) == len(_ignored(warnings)) and _ignored(warnings) == {*FOR_VIDEO, *FOR_MOTION}
    assert _ignored(batch(pq_clip, out="videos", **options).warnings) == {"format", "quality"}


@pytest.mark.parametrize("command", ["lut {} a.cube --decoder software", "probe {} --video-track 0"])
def test_other_commands_follow_the_same_rule(cli, pq_clip, command):
    tonestream.convert(pq_clip, "a.png")
    status, *said = cli(*command.format("a.png").split())
    assert (status, "was ignored, since the input is not a video" in "".join(said)) == (0, True)
    assert "ignored" not in "".join(cli(*command.format(pq_clip).replace("a.cube", "b.cube").split())[1:])
