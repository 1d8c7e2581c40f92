"""Hardware codecs without the hardware: refusals, our settings against FFmpeg's own lists, and a stand-in decoder."""

import re
from dataclasses import replace

import av
import numpy as np
import pytest

from tests.kernels.cuda.emulation.nvdec import Nvdec
from tests.support.clips import decode
from tonestream.kernels.errors import UsageError
from tonestream.stream.options import OutputOptions
from tonestream.stream.video import hardware, survey
from tonestream.stream.video.encode.settings import _SPEEDS, encoder_settings
from tonestream.stream.video.target import plan_target


def _settings(encoder, pixel_format="yuv420p", **options):
    """Also for an encoder that this FFmpeg lacks."""
    planned = plan_target("a.mkv", OutputOptions(**options))
    return encoder_settings(replace(planned, encoder=encoder, pixel_format=pixel_format), 1, 1920 * 1080)


@pytest.mark.parametrize(
    ("encoder", "options", "expected"),
    [
        ("h264_nvenc", {"crf": 0}, "cq=1 b=0 preset=p4"),
        ("av1_nvenc", {"crf": 63, "codec": "av1"}, "cq=63 b=0 preset=p4"),
        ("h264_qsv", {"crf": 20, "preset": "ultrafast"}, "global_quality=20 preset=veryfast"),
        ("h264_amf", {"crf": 20, "preset": "slow"}, "rc=cqp qp_i=20 qp_p=20 qp_b=20 quality=quality"),
        ("av1_amf", {"crf": 21}, "rc=cqp qp_i=85 qp_p=85 quality=balanced"),
        ("h264_mf", {"crf": 17}, "hw_encoding=1 g=250 rate_control=quality quality=67 compression_level=50"),
        ("h264_videotoolbox", {"crf": 17}, "g=250 flags=+qscale global_quality=7906 prio_speed=0"),
        ("h264_videotoolbox", {"encoder_options": {"b": "8M"}}, "g=250 b=8M prio_speed=0"),
        ("hevc_qsv", {"pixel_format": "yuv420p10le"}, "profile=main10 global_quality=23 preset=fast"),
    ],
    ids=str,
)
def test_quality_speed_and_depth_are_put_in_each_maker_s_words(encoder, options, expected, monkeypatch):
    monkeypatch.setattr(hardware.platform, "machine", lambda: "arm64")
    assert _settings(encoder, **options) == dict(pair.split("=") for pair in expected.split())


def test_an_intel_mac_gets_a_bit_rate(monkeypatch):
    monkeypatch.setattr(hardware.platform, "machine", lambda: "x86_64")
    usual, better = (int(_settings("h264_videotoolbox", crf=crf)["b"]) for crf in (23, 17))
    assert (4e6 < usual < 8e6, better) == (True, 2 * usual)


def test_a_crf_beyond_the_codec_s_scale_is_refused():
    with pytest.raises(UsageError, match="from 0 to 51 for hevc_amf"):
        _settings("hevc_amf", codec="av1", crf=52)


@pytest.mark.parametrize("encoder", survey.hardware_encoders())
def test_ffmpeg_knows_every_setting_and_value(encoder):
    listed = av.CodecContext.create(encoder, "w").supported_options
    known = {option.name: option for option in (*listed.generic, *listed.private)}
    for preset in _SPEEDS:
        for crf in (0, 51):
            for name, value in _settings(encoder, "yuv420p10le", crf=crf, preset=preset).items():
                option = known[name]
                is_named = value.lstrip("+") in [choice.name for choice in option.choices]
                assert is_named or option.min <= float(value) <= option.max, (name, value)


@pytest.mark.parametrize("encoder", [name for name in survey.hardware_encoders() if name.startswith("h264")])
def test_an_encoder_works_or_says_what_it_needs(cli, pq_clip, tmp_path, encoder):
    output = tmp_path / "out.mp4"
    status, _, errors = cli("convert", pq_clip, output, "--codec", encoder, "--crf", 20, "--size", "360x240")
    if fault := survey.encoder_fault(encoder):
        assert (status, errors.count("\n"), fault in errors, output.exists()) == (1, 1, True, False)
    else:
        assert (status, len(decode(output).times)) == (0, 12)


@pytest.mark.parametrize("device", hardware.DECODERS)
def test_an_absent_decoder_is_refused_in_one_line(cli, pq_clip, tmp_path, device):
    if not hardware.device_fault(device):
        pytest.skip(f"this machine has {device}")
    for words in (
        ("convert", pq_clip, tmp_path / "a.mp4"),
        ("convert", pq_clip, tmp_path / "a.mp4", "--resume"),
        ("compare", pq_clip, "--out", tmp_path / "a.html"),
        ("live", pq_clip, "--port", 0, "--no-browser"),
    ):
        status, _, errors = cli(*words, "--decoder", device)
        assert (status, errors.count("\n"), list(tmp_path.iterdir())) == (1, 1, [])
        assert f"--decoder {device} needs" in errors


@pytest.fixture
def device(monkeypatch):
    return Nvdec().install(monkeypatch)


@pytest.mark.parametrize("words", [(), ("--segment", 0.25)], ids=str)
def test_a_device_s_frames_give_the_same_video(device, cli, pq_clip, tmp_path, words):
    codes = []
    for name in ("software", "cuda"):
        assert device.frames == 0
        output = tmp_path / f"{name}.mkv"
        assert cli("convert", pq_clip, output, "--codec", "ffv1", "--decoder", name, *words)[0] == 0
        codes.append([frame.to_ndarray() for frame in decode(output, keep_all=True).frames])
    assert device.frames >= len(codes[0]) == 12
    assert np.array_equal(*codes)


@pytest.mark.parametrize(("lack", "what"), [("has_codec", "h264"), ("has_profile", "this video's profile")])
def test_what_a_device_cannot_decode_is_refused_and_not_called_damage(
    device, cli, pq_clip, tmp_path, lack, what
):
    setattr(device, lack, False)
    status, _, errors = cli("convert", pq_clip, tmp_path / "a.mp4", "--decoder", "cuda")
    assert (status, errors.count("\n"), f"cannot decode {what}" in errors) == (1, 1, True)


def test_doctor_tries_each_decoder_on_real_frames(device, cli):
    assert re.search(r"cuda +8-bit h264 works, 10-bit hevc works", cli("doctor")[1])
    device.has_profile = False
    assert survey.decoder_verdict("cuda") == "8-bit h264 is refused, 10-bit hevc is refused"
