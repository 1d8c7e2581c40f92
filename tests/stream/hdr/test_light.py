"""The light of an HDR output: kept, turned into HLG, or rolled off to a peak."""

import subprocess
import warnings

import av
import numpy as np
import pytest

import tonestream
from benchmarks.harness import write_hdr10
from tests.stream.hdr.patches import (
    HUES,
    greys,
    losslessly,
    patch_codes,
    patch_planes,
    patch_signals,
    write_patches,
)
from tests.support.clips import decode, ffmpeg
from tests.support.data import SAMPLES, data_file
from tests.support.photos import gain_map_files
from tests.support.trials import LIMITS, LONG, LONG_LIMITS, NINE, Trials
from tonestream.kernels.errors import UsageError
from tonestream.kernels.signal import pq_to_nits
from tonestream.operators.hdr import SHARING_SIGNAL, rolled_off
from tonestream.operators.registry import OPERATORS
from tonestream.stream.colour.description import HDR10
from tonestream.stream.video.pixels import frame_of

with warnings.catch_warnings(action="ignore"):
    import colour

TO_1000 = np.vstack([greys(0, 0.05, 1, 26, 100, 203, 600, 1000), *(HUES * nits for nits in (5, 203, 1000))])
BANDS = greys(0.1, 1, 10, 50, 100, 200, 400, 600, 1000, 1500, 2000, 3000, 4000)


@pytest.mark.parametrize(
    "options", [{}, {"peak": 10_000}, {"operator": "none", "peak": 10_000}, {"bit_depth": 12}]
)
def test_pq_keeps_its_codes(tmp_path, options):
    source = write_patches(tmp_path / "in.mkv", np.vstack([TO_1000, HUES * 4000, greys(4000, 10_000)]))
    codes = patch_codes(losslessly(source, tmp_path / "out.mkv", to="hdr10", **options))
    assert np.abs(codes / 2 ** (options.get("bit_depth", 10) - 10) - patch_codes(source)).max() <= 1


def test_light_that_fits_under_the_peak_is_kept(tmp_path):
    source = write_patches(tmp_path / "in.mkv", TO_1000 * 0.59)
    codes = patch_codes(losslessly(source, tmp_path / "out.mkv", to="hdr10", peak=600))
    assert np.abs(codes - patch_codes(source)).max() <= 1


def test_hlg_and_back_agree_with_colour_science(tmp_path):
    source = write_patches(tmp_path / "in.mkv", TO_1000)
    hlg = losslessly(source, tmp_path / "hlg.mkv", to="hlg")
    back = losslessly(hlg, tmp_path / "back.mkv", to="hdr10")
    assert decode(hlg).frames[0].color_trc == 18
    nits = colour.models.eotf_ST2084(patch_signals(source).clip(0, 1))
    with np.errstate(all="ignore"):
        expected = np.nan_to_num(colour.models.eotf_inverse_BT2100_HLG(nits))
    assert np.abs(patch_signals(hlg) - expected).max() < 0.002
    # PQ is so steep at black that a channel which is a rounding error in HLG gets a signal of its own.
    shown = np.nan_to_num(colour.models.eotf_BT2100_HLG(patch_signals(hlg).clip(0)))
    is_lit = shown > 0.01
    assert np.abs(patch_signals(back) - colour.models.eotf_inverse_ST2084(shown))[is_lit].max() < 0.002


def test_a_peak_keeps_the_midtones_and_the_bands_apart(tmp_path):
    source = write_patches(tmp_path / "in.mkv", np.vstack([BANDS, HUES * 4000]))
    output = losslessly(source, tmp_path / "out.mkv", to="hdr10", peak=600)
    before, after = (pq_to_nits(patch_signals(path).clip(0)) for path in (source, output))
    assert after[:5] == pytest.approx(before[:5], rel=0.01)
    assert 590 < after.max() < 600 * 1.005
    assert np.diff(patch_codes(output)[: len(BANDS), :, 0].mean(axis=1)).min() >= 3


@pytest.mark.parametrize("peak", [100, 600, 4000])
@pytest.mark.parametrize("ratio", [1.001, 2, 100])
def test_the_shoulder_rises_smoothly_to_the_peak(peak, ratio):
    nits = np.geomspace(0.01, peak * ratio, 4000)
    shown = rolled_off(nits, peak * ratio, peak)
    gains = np.diff(np.log(shown)) / np.diff(np.log(nits))
    assert gains.min() > 0
    assert gains.max() < 1.001
    assert shown[-1] == pytest.approx(peak)
    assert (shown == nits)[nits < min(peak / 3, 203)].all()


@pytest.fixture(scope="module")
def trials():
    return Trials(SAMPLES / "room.exr", SAMPLES / "room.exr", other_is_mirrored=True)


@pytest.mark.parametrize("peak", [600, 200])
def test_the_nine_trials(trials, peak):
    figures = trials.run("auto", (*NINE, *LONG, "drift"), hdr10_peak=peak)
    assert not {name: value for name, value in figures.items() if value > (LIMITS | LONG_LIMITS)[name]}


@pytest.mark.parametrize("operator", SHARING_SIGNAL)
def test_the_other_operators_are_steady_for_an_hdr_display(trials, operator):
    figures = trials.run(operator, ("noise", "cut", "bars", "fade", "captions"), hdr10_peak=600)
    assert not {name: value for name, value in figures.items() if value > (LIMITS | LONG_LIMITS)[name]}


def test_the_shoulder_follows_a_lasting_change(tmp_path):
    dim, bright = patch_planes(BANDS.clip(0, 600)), patch_planes(BANDS)
    source = write_hdr10(tmp_path / "in.mkv", [dim] * 2 + [bright] * 16, fps=4)
    frames = decode(losslessly(source, tmp_path / "out.mkv", to="hdr10", peak=600), keep_all=True).frames
    first, last = (frame_of(frames[at], HDR10).planes[0][0, 8::16].astype(int) for at in (0, -1))
    assert np.abs(first - dim[0][0, 8::16]).max() <= 1
    assert np.diff(last).min() >= 2


@pytest.mark.parametrize("operator", [*OPERATORS, "natural", "enhance"])
def test_an_operator_maps_for_the_display_or_says_why_not(operator):
    scene = np.geomspace(0.01, 1000, 64)[None] * np.linspace(1, 2, 48)[:, None]
    if operator not in ("faithful", *SHARING_SIGNAL):
        with pytest.raises(UsageError, match="SDR made brighter"):
            tonestream.tonemap(scene, operator, to="hdr10")
        return
    nits = pq_to_nits(tonestream.tonemap(scene, operator, to="hdr10", peak=600, bit_depth=32))
    assert 400 < nits.max() < 601
    assert 10 < np.median(nits) < 100


@pytest.mark.parametrize(
    ("value", "options", "nits"),
    [
        (420 / 1023, {"transfer": "s-log3"}, 0.18 * 203),
        (1.0, {"transfer": "srgb"}, 203),
        (0.75, {"transfer": "hlg"}, 203),
        (7.0, {"nits_per_unit": 100}, 700),
        (7.0, {}, 30),
    ],
)
@pytest.mark.filterwarnings("ignore:The input is SDR")
def test_every_kind_of_light_gets_its_level(value, options, nits):
    codes = tonestream.tonemap(np.full((8, 8, 3), value), to="hdr10", **options)
    assert codes.dtype == np.uint16
    assert pq_to_nits(codes / 65535) == pytest.approx(nits, rel=0.01)


def test_a_gain_map_photo_gives_its_hdr(tmp_path):
    base, gains = np.full((16, 16, 3), 255, np.uint8), np.full((16, 16), 255, np.uint8)
    (tmp_path / "in.jpg").write_bytes(gain_map_files.jpeg(base, gains, gain_map_files.iso_block([2])))
    ((_, codes),) = tonestream.frames(tmp_path / "in.jpg", to="hdr10")
    assert pq_to_nits(codes / 65535) == pytest.approx(4 * 203, rel=0.01)


def test_a_tone_mapper_gives_tagged_hdr_frames(tmp_path):
    source = write_patches(tmp_path / "in.mkv", BANDS)
    with av.open(str(source)) as container, tonestream.ToneMapper(to="hlg") as mapper:
        frame = mapper(next(container.decode(video=0)))
    assert (frame.format.name, frame.color_trc, frame.color_primaries, frame.colorspace) == (
        "yuv420p10le",
        18,
        9,
        9,
    )
    converted = decode(losslessly(source, tmp_path / "out.mkv", to="hlg")).frames[0]
    assert np.array_equal(frame_of(frame, HDR10).planes[0], frame_of(converted, HDR10).planes[0])


def test_profile_5_is_as_close_to_its_hdr10_twin_as_libplacebo_is(tmp_path):
    source, theirs = data_file("video/dv5_sparks.mp4"), tmp_path / "theirs.mkv"
    tags = "colorspace=bt2020nc:color_primaries=bt2020:color_trc=smpte2084:range=tv:format=yuv420p10le"
    try:
        filters = f"libplacebo={tags}:tonemapping=clip:gamut_mode=clip:deband=0"
        ffmpeg(
            "-init_hw_device", "vulkan", "-i", source, "-vf", filters, "-frames:v", 2, "-c:v", "ffv1", theirs
        )
    except subprocess.CalledProcessError:
        pytest.skip("libplacebo finds no Vulkan driver")
    ours = losslessly(source, tmp_path / "ours.mkv", to="hdr10", duration=0.03)
    with av.open(str(data_file("video/dv8_sparks.mp4"))) as container:
        twin = frame_of(next(container.decode(video=0)), HDR10).planes

    def distance(path):
        planes = frame_of(decode(path).frames[0], HDR10).planes
        return np.mean(
            [np.abs(mine - other.astype(int)).mean() for mine, other in zip(planes, twin, strict=True)]
        )

    assert distance(ours) <= distance(theirs)
