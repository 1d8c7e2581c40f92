"""The table that maps 8-bit video, against float64: what it may be out by, and what it may not add."""

from dataclasses import replace
from itertools import pairwise

import av
import numpy as np
import pytest

from tests.kernels.test_frame import NO_DITHER, SOURCES, applied, random_planes
from tests.reference import frame as reference
from tests.reference.detail import enlarged
from tests.support.data import SAMPLES, data_file
from tests.support.interleaved import CASES, twins
from tonestream.kernels.cpu.backend import CpuBackend
from tonestream.kernels.cpu.frame.detail import NO_DETAIL
from tonestream.kernels.cpu.frame.levels import detail_levels
from tonestream.kernels.cpu.frame.packing import pack_curve, pack_sources, pack_target
from tonestream.kernels.cpu.table.band import Band, can_tabulate
from tonestream.kernels.cpu.table.words import MAX_WIDTH_PX
from tonestream.kernels.mapping import NITS, Mapping, Rendering, Table
from tonestream.kernels.signal import BT1886
from tonestream.stream.colour.description import HDR10, SDR_VIDEO, SRGB
from tonestream.stream.colour.matrices import decoding_for, encoding_for
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, Running
from tonestream.stream.video.pixels import frame_of

DECODING = decoding_for(HDR10, 10)
ENCODING = encoding_for(HDR10.primaries, SDR_VIDEO, 8, 1.0, True, 203.0)


def rendering(middle_nits=100.0):
    light = NITS / (NITS + middle_nits)
    return Rendering(Mapping(Table(BT1886.to_signal(light))), Table(light))


def empty_like(planes):
    height, width = planes[0].shape
    return np.zeros((height, width), np.uint8), *np.zeros((2, (height + 1) // 2, (width + 1) // 2), np.uint8)


def assert_within_allowance(planes, decoding, look, encoding=ENCODING):
    encoding = replace(encoding, dither=NO_DITHER)
    assert can_tabulate(planes, decoding, look, encoding, empty_like(planes))
    found = applied(planes, decoding, look, encoding, np.uint8, (2, 2))
    if look.detail:
        planes = (enlarged(planes[0], detail_levels(decoding, True), look.detail), *planes[1:])
    expected = reference.encode(
        reference.tone(*reference.decode(planes, decoding), look), encoding, found[1].shape
    )
    for ours, exact, allowed in zip(found, expected, (1, 2, 2), strict=True):
        errors = np.abs(ours - exact.round())
        assert np.percentile(errors, 99.9) <= allowed
        assert errors.max() <= 4


@pytest.mark.parametrize("source", ["pq", "pq top-left", "pq centred full P3", "hlg 4:2:2", "sdr"])
@pytest.mark.parametrize("shape", [(2, 64), (201, 93), (131, 128), (9, 2110), (4, MAX_WIDTH_PX)])
def test_any_codes_at_any_size(source, shape):
    colour, bit_depth, divisors = SOURCES[source]
    encoding = encoding_for(
        colour.primaries, replace(SDR_VIDEO, full_range=shape[1] == 64), 8, 1.0, True, 203.0
    )
    planes = random_planes(shape, bit_depth, divisors)
    assert_within_allowance(planes, decoding_for(colour, bit_depth), rendering(), encoding)


@pytest.mark.parametrize("source", ["pq", "hlg 4:2:2", "pq ictcp", "sdr"])
@pytest.mark.parametrize("shape", [(2, 64), (131, 93), (9, 2110)])
def test_any_codes_to_rgb(source, shape):
    colour, bit_depth, divisors = SOURCES[source]
    planes, decoding = random_planes(shape, bit_depth, divisors), decoding_for(colour, bit_depth)
    encoding = replace(encoding_for(colour.primaries, SRGB, 8, 1.0, True, 203.0), dither=NO_DITHER)
    found = applied(planes, decoding, rendering(), encoding, np.uint8, (1, 1))
    assert can_tabulate(planes, decoding, rendering(), encoding, found)
    assert not can_tabulate(planes, decoding, replace(rendering(), is_still=True), encoding, found)
    light = reference.tone(*reference.decode(planes, decoding), rendering())
    errors = np.abs(np.array(found) - np.round(reference.encode(light, encoding, shape)))
    assert np.percentile(errors, 99.9) <= 1
    assert errors.max() <= 4


def test_black_is_black_and_greys_are_grey_in_rgb():
    luma = np.tile(np.arange(64, 941, dtype=np.uint16), (8, 1))
    planes = (luma, *np.full((2, 4, 439), 512, np.uint16))
    encoding = encoding_for(HDR10.primaries, SRGB, 8, 1.0, True, 203.0)
    red, green, blue = applied(planes, DECODING, rendering(), encoding, np.uint8, (1, 1))
    assert not red[:, 0].any()
    assert np.mean((red != green) | (red != blue)) < 0.001  # Rounding can still part them at a tie.


def test_a_frame_wider_than_the_scratch_rows_is_left_to_the_exact_kernel():
    planes = random_planes((2, MAX_WIDTH_PX + 2), 10, (2, 2))
    assert not can_tabulate(planes, DECODING, rendering(), ENCODING, empty_like(planes))


@pytest.mark.parametrize("operator", ["faithful", "att", "haleq"])
@pytest.mark.parametrize("clip", ["sample", "pq_cup.mp4", "hdr10plus_bike.mp4", "hlg_bt2111_bars.mp4"])
def test_real_frames_and_saturated_edges(clip, operator):
    path = SAMPLES / "room_hdr10.mp4" if clip == "sample" else data_file(f"video/{clip}")
    with av.open(str(path)) as container:
        frame = frame_of(
            next(container.decode(video=0)), replace(HDR10, transfer="hlg" if "hlg" in clip else "pq")
        )
    with FrameMapper(Look(operator), Running(backend="cpu")) as mapper:
        look = mapper.map(frame, Frame(empty_like(frame.planes), SDR_VIDEO, 8)).rendering
    every_fourth_pair = np.arange(frame.height) // 2 % 4 == 0  # Of rows, which keeps the reference quick.
    planes = (frame.planes[0][every_fourth_pair], *(plane[::4] for plane in frame.planes[1:]))
    assert_within_allowance(planes, decoding_for(frame.colour, 10), look)


def ramp_levels(blue, red, dtype, look):
    """The mean output luma for each 10-bit code, and the planes."""
    luma = np.repeat(np.arange(64, 704, dtype=np.uint16), 8)[None].repeat(8, axis=0)
    planes = (luma, *(np.full((4, luma.shape[1] // 2), code, np.uint16) for code in (blue, red)))
    output = applied(planes, DECODING, look, ENCODING, dtype, (2, 2))
    return output[0].reshape(8, -1, 8).mean(axis=(0, 2)), output


@pytest.mark.parametrize(("blue", "red"), [(512, 512), (515, 509), (540, 495), (480, 535)])
def test_a_ramp_gets_no_band(blue, red):
    exact, levels = (ramp_levels(blue, red, dtype, rendering())[0] for dtype in (np.float32, np.uint8))
    allowed_step = 0.15 if blue == red else 1.0  # Rounding alone would make steps of 1.
    assert np.abs(np.diff(levels - exact))[1:].max() < allowed_step


def test_black_is_black_and_greys_are_grey():
    _, (luma, blue, red) = ramp_levels(512, 512, np.uint8, rendering())
    assert (luma[:, :8] == 16).all()
    assert (blue == 128).all()
    assert (red == 128).all()


def test_a_slowly_changing_look_does_not_flicker():
    looks = [rendering(100 * 1.002**step) for step in range(20)]
    errors = [
        ramp_levels(530, 500, np.uint8, look)[0] - ramp_levels(530, 500, np.float32, look)[0]
        for look in looks
    ]
    changes = np.abs(np.diff(errors, axis=0))
    assert changes.mean() < 0.05
    assert changes.max() < 1


def test_a_frame_does_not_depend_on_those_before_it():
    backend, frames = CpuBackend(1), [random_planes((8, 64), 10, (2, 2), seed) for seed in range(3)]
    for step in range(400):  # Past the point where the marks of the looks come round again.
        planes, look = frames[0 if step % 127 == 0 else 1 + step % 2], rendering(50.0 + step // 2 % 150 * 3)
        output = empty_like(planes)
        backend.load(planes, DECODING).apply(look, ENCODING, output)
        if step % 127 in (0, 1):
            assert all(
                map(np.array_equal, output, applied(planes, DECODING, look, ENCODING, np.uint8, (2, 2)))
            )


def with_a_shoulder(knee_nits, softness):
    above = np.maximum(NITS - knee_nits, 0) / 203
    light = np.minimum(np.minimum(NITS, knee_nits) / 203 + above / (1 + above * softness), 1)
    return Rendering(Mapping(Table(BT1886.to_signal(light))), Table(light))


@pytest.mark.parametrize("source", ["pq", "hlg 4:2:2"])
def test_a_frame_does_not_depend_on_earlier_curves_that_differed_only_at_the_top(source):
    colour, bit_depth, divisors = SOURCES[source]
    backend, planes = CpuBackend(1), random_planes((32, 128), bit_depth, divisors)
    # The knee stays until the looks' numbers come round, then sinks, jumps up and sinks again.
    knees_nits = [40] * 135 + [*np.geomspace(40, 5, 20), 80, 80, 2, 2]
    steps = [(colour, knee_nits) for knee_nits in knees_nits]
    steps += [(replace(colour, full_range=True), 2)] * 2
    for step, (tags, knee_nits) in enumerate(steps):
        decoding, look = decoding_for(tags, bit_depth), with_a_shoulder(knee_nits, 1 + step % 5 * 8)
        output = empty_like(planes)
        backend.load(planes, decoding).apply(look, ENCODING, output)
        if not 4 < step < 124:
            fresh = applied(planes, decoding, look, ENCODING, np.uint8, (2, 2))
            assert all(map(np.array_equal, output, fresh)), step


def mapped_by(bands, edges, planes, decoding, look, encoding=ENCODING):
    """Each Band maps the rows between one pair of edges, from the bottom up."""
    output = empty_like(planes)
    source, target = pack_sources(planes, decoding)[1], pack_target(output, encoding)
    for band, rows in reversed(list(zip(bands, pairwise(edges), strict=True))):
        band.map(source, decoding, pack_curve(look), NO_DETAIL, target, encoding, *rows)
    return np.concatenate(output, axis=None)


@pytest.mark.parametrize(
    "sources", [["pq"], ["apple log 4:2:2"], ["pq top-left", "hlg 4:2:2", "dolby", "sdr"]]
)
def test_a_frame_does_not_depend_on_which_bands_map_it_or_what_they_held(sources):
    """Frames of several sizes come in any order, with curves that recur, and are cut anywhere."""
    rng, cases = np.random.default_rng(0), []
    looks = [with_a_shoulder(knee_nits, softness) for knee_nits in (40, 10) for softness in (1, 9)]
    looks += [rendering(), replace(looks[0], gain_stops=0.5)]
    for index, look in enumerate(looks * 2):
        colour, bit_depth, divisors = SOURCES[sources[index % len(sources)]]
        target = replace(SDR_VIDEO, transfer=SRGB.transfer) if index == 11 else SDR_VIDEO
        planes = random_planes((rng.integers(12, 30), rng.integers(64, 200)), bit_depth, divisors, index)
        encoding = encoding_for(colour.primaries, target, 8, 1.0, True, 203.0)
        case = (planes, decoding_for(colour, bit_depth), look, encoding)
        cases.append((case, mapped_by([Band()], [0, len(planes[0])], *case)))
    idle = [Band() for _ in range(3)]
    only_the_top_moves = [0, 1, 6, 7], [0, 1, 2, 3, 6, 7, 8, 9]  # Dark cells last through these.
    for choices in (*only_the_top_moves, range(len(cases))):
        for index in rng.choice(choices, 25):
            case, expected = cases[index]
            height = len(case[0][0])
            edges = [0, *sorted(rng.choice(range(2, height, 2), rng.integers(4), replace=False)), height]
            assert np.array_equal(mapped_by(rng.choice(idle, len(edges) - 1), edges, *case), expected)


@pytest.mark.parametrize(("luma", "is_refilled"), [(300, False), (600, True)])
def test_a_change_at_the_top_of_the_curve_refills_only_bright_cells(luma, is_refilled):
    band, planes = Band(), (np.full((8, 64), luma, np.uint16), *np.full((2, 4, 32), 512, np.uint16))
    for softness in (1, 2, 3):  # The first change shows which part of the curve stays.
        filled_before = band.cells_filled
        mapped_by([band], [0, 8], planes, DECODING, with_a_shoulder(40, softness))
    assert (band.cells_filled > filled_before) == is_refilled


@pytest.mark.parametrize(("name", "colour"), CASES)
def test_interleaved_chroma_gives_the_same_codes(name, colour):
    results = []
    for picture in twins(name, 70, 22):
        frame = frame_of(picture, colour)
        with FrameMapper(Look("faithful", exposure=0.5), Running(backend="cpu")) as mapper:
            output = mapper.map(frame, Frame(empty_like(frame.planes), SDR_VIDEO, 8)).frame
        results.append(np.concatenate(output.planes, axis=None))
    assert np.array_equal(*results)
    assert results[0].std() > 10
