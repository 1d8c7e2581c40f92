"""The container's colour tags, the bitstream's and a decoder's defaults are told apart."""

import numpy as np
import pytest

import tonestream
from tests.support.clips import (
    PQ_TAGS,
    WAYS,
    announced,
    converted_by,
    decode,
    ffmpeg,
    make_clip,
    remux,
    shown,
)
from tests.support.desktops import captured, wallpaper, with_window
from tonestream.kernels.signal import nits_to_pq

SDR_TAGS = "setparams=color_trc=bt709:color_primaries=bt709:colorspace=bt709"
PQ_CONTAINER = ("-color_trc", "smpte2084", "-color_primaries", "bt2020", "-colorspace", "bt2020nc")
HEVC = ("-c:v", "libx265", "-x265-params", "log-level=none")


@pytest.mark.parametrize(("suffix", "codec"), [("mkv", HEVC), ("mp4", ())])
def test_a_conflict_is_warned_of_with_the_flags_that_settle_it(tmp_path, suffix, codec):
    agreeing = make_clip(tmp_path / "plain.mkv", *codec, filters=SDR_TAGS)
    source = remux(agreeing, tmp_path / f"a.{suffix}", *PQ_CONTAINER)
    assert "--transfer pq --primaries bt2020 --matrix bt2020" in announced(source, tmp_path / "b.mp4")
    assert announced(source, tmp_path / "b.mp4", transfer="pq", primaries="bt2020", matrix="bt2020") == ""
    assert "conflict" not in announced(agreeing, tmp_path / "b.mp4")


@pytest.mark.parametrize(("suffix", "codec"), [("mkv", HEVC), ("mp4", HEVC), ("mkv", ())])
def test_the_containers_range_counts_where_the_bitstream_describes_nothing(tmp_path, suffix, codec):
    plain = make_clip(tmp_path / "plain.mkv", *codec, hdr=False)
    source = remux(plain, tmp_path / f"a.{suffix}", *PQ_CONTAINER, "-color_range", "pc")
    pictures = []
    for stated in (None, "full", "limited"):
        assert announced(source, tmp_path / "b.mkv", codec="ffv1", range=stated) == ""
        pictures.append(shown(tmp_path / "b.mkv"))
    assert np.array_equal(pictures[0], pictures[1])
    assert not np.array_equal(pictures[0], pictures[2])


def test_a_decoders_default_matrix_gives_way_to_the_containers(tmp_path, cli):
    coding = ("-c:v", "dnxhd", "-profile:v", "dnxhr_hqx", "-pix_fmt", "yuv422p10le")
    source = make_clip(tmp_path / "a.mov", *coding, size="256x128", seconds=0.1)
    report = cli("probe", source)[1]
    assert "matrix     bt2020 (stream)" in report
    assert "conflict" not in report


@pytest.mark.parametrize("way", [{}, {"segment": 0.2}])
@pytest.mark.parametrize(("codec", "suffix"), [("265", "hevc"), ("264", "h264"), ("265", "ts")])
def test_sdr_spliced_onto_hlg_is_read_as_sdr(tmp_path, codec, suffix, way):
    hlg = {"265": "atc-sei=18:log-level=none", "264": "alternative-transfer=arib-std-b67"}[codec]
    parts = [
        ("setparams=color_trc=bt2020-10:color_primaries=bt2020:colorspace=bt2020nc", hlg),
        (SDR_TAGS, "log-level=none" if codec == "265" else "ref=1"),
    ]
    for n, (tags, settings) in enumerate(parts):
        bar = f"color=s=64x64:r=25:d=0.4,format=yuv420p10le,geq=720:512:512,{tags}"
        coding = ("-c:v", f"libx{codec}", f"-x{codec}-params", settings, "-output_ts_offset", 1 + 0.4 * n)
        ffmpeg("-f", "lavfi", "-i", bar, *coding, tmp_path / f"{n}.{suffix}")
    source = tmp_path / f"a.{suffix}"
    source.write_bytes(b"".join((tmp_path / f"{n}.{suffix}").read_bytes() for n in range(2)))
    tonestream.convert(source, tmp_path / "b.mkv", codec="ffv1", **way)
    lumas = [
        round(frame.to_ndarray()[:64].mean()) for frame in decode(tmp_path / "b.mkv", keep_all=True).frames
    ]
    assert lumas[10:] == [180] * 10
    assert 180 not in lumas[:10]


def _flat(path, codes, tags):
    """Ten-bit 4:4:4, from an expression for each plane."""
    source = f"color=s=64x32:r=4:d=1.5,format=yuv444p10le,geq={codes},setparams={tags}:color_primaries=bt2020"
    ffmpeg("-f", "lavfi", "-i", source, "-c:v", "ffv1", path)
    return path


@pytest.mark.parametrize("way", WAYS)
def test_hlg_above_100_percent_keeps_its_detail_in_every_way(tmp_path, way):
    tags = "color_trc=arib-std-b67:colorspace=bt2020nc"
    source = _flat(tmp_path / "a.mkv", "'if(lt(X,32),940,1019)':512:512", tags)
    converted_by(way, source, tmp_path / "b.mkv", codec="ffv1")
    for frame in shown(tmp_path / "b.mkv", frames=6):
        assert frame[24, 42, 1] > frame[24, 6, 1]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("transfer", ["bt2020-10", "smpte2084"])
def test_constant_luminance_is_heeded_in_every_way(tmp_path, transfer, way):
    source = _flat(tmp_path / "a.mkv", "480:460:640", f"color_trc={transfer}:colorspace=bt2020c")
    converted_by(way, source, tmp_path / "b.mkv", codec="ffv1")
    for matrix in ("bt2020c", "bt2020"):
        tonestream.convert(source, tmp_path / f"{matrix}.mkv", codec="ffv1", matrix=matrix)
    result, right, wrong = (shown(tmp_path / f"{name}.mkv", frames=6) for name in ("b", "bt2020c", "bt2020"))
    assert np.array_equal(result, right) and np.abs(result - wrong).max() > 8


@pytest.mark.parametrize(("way", "white_nits"), [("resume", 300), ("batch", 480)])
def test_a_desktop_keeps_its_white_in_every_way(tmp_path, way, white_nits):
    desktop = with_window(wallpaper("plain"))
    (tmp_path / "a.rgb").write_bytes(np.rint(65535 * nits_to_pq(captured(desktop, white_nits))).astype("<u2"))
    raw = ("-stream_loop", 2, "-f", "rawvideo", "-pix_fmt", "rgb48le", "-s", "640x360", "-r", 2)
    chain = f"scale=out_color_matrix=bt2020:out_range=tv,format=yuv420p10le,{PQ_TAGS}"
    ffmpeg(*raw, "-i", tmp_path / "a.rgb", "-vf", chain, "-c:v", "ffv1", tmp_path / "a.mkv")
    converted_by(way, tmp_path / "a.mkv", tmp_path / "b.mkv", codec="ffv1")
    for frame in shown(tmp_path / "b.mkv", (640, 360), frames=3):
        assert np.median(frame[desktop.min(axis=2) == 255]) >= 243
