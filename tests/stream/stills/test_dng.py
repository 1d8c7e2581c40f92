"""DNG that LibRaw alone would refuse or get wrong: JPEG XL tiles, and opcodes."""

import numpy as np
import pytest
from PIL import Image

from tests.support import still_files as files
from tests.support.photos import dng_files
from tests.support.photos.dng_files import OPCODES_1, OPCODES_2, OPCODES_3, area, dng, mosaic, opcode_list
from tonestream.kernels.errors import InputError
from tonestream.kernels.notices import Kind
from tonestream.stream.stills.read import read_still

pytest.importorskip("rawpy")
SHAPE, WALL = (48, 80), 0.2
CHART = np.random.default_rng(0).uniform(0.1, 0.6, (3, 5, 3)).repeat(16, axis=0).repeat(16, axis=1)
LEVELS = {50714: (4, [256]), 50717: (4, [16383])}


def developed(folder, data, kinds=()):
    (folder / "in.dng").write_bytes(data)
    still = read_still(folder / "in.dng")
    assert [note.kind for note in still.notes] == list(kinds)
    light = still.frame.to_rgb()
    return light if light.dtype.kind == "f" else light / 65535


def falloff(rows, columns):
    """The gains that undo a lens's shading, which differs by colour, at these shares of the picture."""
    y, x = np.meshgrid(rows, columns, indexing="ij")
    return 1 + ((y - 0.4) ** 2 + (x - 0.55) ** 2)[..., None] * [4, 3, 2]


GAINS = falloff(np.linspace(0, 1, 13), np.linspace(0, 1, 17))
SHADED = WALL / falloff(*((np.arange(side) + 0.5) / side for side in SHAPE))
MAP_OF_THREE = opcode_list(dng_files.gain_map(GAINS, area(SHAPE)))
MAPS_BY_FILTER = opcode_list(
    *(dng_files.gain_map(GAINS[..., [y + x]], area(SHAPE, y, x, 1, 2)) for y, x in np.ndindex(2, 2))
)


def codes_of(light):
    return np.rint(256 + light * (16383 - 256))


@pytest.mark.parametrize(
    ("is_mosaic", "how", "tolerance"),
    [
        (False, {"coding": "jxl"}, 1e-4),
        (True, {"coding": "jxl", "pads": False}, 1e-4),
        (False, {"coding": "lossy jxl", "pads": False}, 0.02),
    ],
)
def test_jpeg_xl_tiles_develop_as_lossless_jpeg_does(tmp_path, is_mosaic, how, tolerance):
    codes = np.rint(np.sqrt(mosaic(CHART) if is_mosaic else CHART) * 1023)
    fields = {50712: (3, np.rint(np.linspace(0, 1, 1024) ** 2 * 65535).astype(int))}
    fields[50717] = (4, [65535] * codes.shape[2])
    alike = {"bits": 10, "fields": fields, "orientation": 6}
    expected = developed(tmp_path, dng(codes, "jpeg", **alike))
    assert expected.shape == (80, 48, 3) and expected.std() > 0.05
    assert np.abs(developed(tmp_path, dng(codes, **how, **alike)) - expected).max() < tolerance


def test_a_mosaic_that_is_stored_colour_by_colour(tmp_path):
    codes = codes_of(mosaic(CHART))
    fields = np.vstack([np.hstack([codes[y::2, x::2] for x in (0, 1)]) for y in (0, 1)])
    interleaved = dng(fields, "jxl", fields=LEVELS | {50975: (3, [2]), 52547: (3, [2])})
    expected = developed(tmp_path, dng(codes, "jpeg", fields=LEVELS))
    assert np.abs(developed(tmp_path, interleaved) - expected).max() < 1e-3


def test_damaged_jpeg_xl_tiles_are_refused(tmp_path):
    data = dng(codes_of(CHART), "jxl")
    with pytest.raises(InputError, match="damaged"):
        developed(tmp_path, data[:8] + bytes(8) + data[16:])


@pytest.mark.parametrize(
    ("is_mosaic", "coding", "opcodes"),
    [
        (True, "plain", {OPCODES_2: MAPS_BY_FILTER}),
        (True, "jpeg", {OPCODES_3: MAP_OF_THREE}),
        (False, "jxl", {OPCODES_2: MAP_OF_THREE}),
        (False, "jpeg", {OPCODES_3: MAP_OF_THREE}),
        (True, "float", {OPCODES_2: MAPS_BY_FILTER}),
    ],
)
def test_gain_maps_make_a_wall_even_and_neutral(tmp_path, is_mosaic, coding, opcodes):
    if coding == "float":
        data = files.float_dng(np.float32(SHADED), fields=opcodes)
    else:
        data = dng(codes_of(mosaic(SHADED) if is_mosaic else SHADED), coding, fields=LEVELS | opcodes)
    assert np.allclose(developed(tmp_path, data), WALL, rtol=0.015)


def test_a_map_of_one_plane_covers_the_active_area_in_every_colour(tmp_path):
    codes = np.pad(codes_of(SHADED[..., [0, 0, 0]]), ((8, 0), (16, 0), (0, 0)))
    fields = {
        OPCODES_3: opcode_list(dng_files.gain_map(GAINS[..., :1], area(SHAPE))),
        50829: (4, [8, 16, 56, 96]),
    }
    light = developed(tmp_path, dng(codes, fields=LEVELS | fields))
    assert light.shape[:2] == SHAPE and np.allclose(light, WALL, rtol=0.015)


def test_a_radial_correction(tmp_path):
    y, x = np.indices(SHAPE)
    distance_squared = (y + 0.5 - 24) ** 2 + (x + 0.5 - 20) ** 2
    shaded = WALL / (1 + 2 * distance_squared / distance_squared.max())
    fields = LEVELS | {OPCODES_3: opcode_list(dng_files.vignette(2, (0.25, 0.5)))}
    assert np.allclose(developed(tmp_path, dng(codes_of(shaded[..., None]), fields=fields)), WALL, rtol=0.015)


@pytest.mark.parametrize(
    "opcode",
    [
        dng_files.polynomial((0, 0, 1), area(SHAPE)),
        dng_files.table(np.linspace(0, 1, 65536) ** 2 * 65535, area(SHAPE)),
    ],
    ids=["polynomial", "table"],
)
def test_the_curve_of_a_lossy_dng_is_undone(tmp_path, opcode):
    curved = dng(np.sqrt(CHART) * 65535, "jxl", fields={OPCODES_2: opcode_list(opcode)})
    assert np.abs(developed(tmp_path, curved) - developed(tmp_path, dng(CHART * 65535, "jpeg"))).max() < 1e-3


def test_a_lossy_jpeg_dng_with_a_curve(tmp_path):
    fields = {OPCODES_2: opcode_list(dng_files.polynomial((0, 0, 1), area(SHAPE)))}
    light = developed(tmp_path, dng(np.rint(np.sqrt(CHART) * 255), "lossy jpeg", 8, fields=fields))
    assert np.abs(light - developed(tmp_path, dng(CHART * 65535, "jpeg"))).max() < 0.015


@pytest.mark.parametrize(
    ("opcodes", "kind"),
    [
        ({OPCODES_3: opcode_list((1, bytes(68)))}, Kind.DROPPED),
        ({OPCODES_1: MAP_OF_THREE}, Kind.DROPPED),
        ({OPCODES_2: MAP_OF_THREE[:-4]}, Kind.DAMAGED),
        ({OPCODES_2: opcode_list(dng_files.gain_map(GAINS * np.nan, area(SHAPE)))}, Kind.DAMAGED),
    ],
)
def test_an_opcode_that_is_not_applied_gets_a_warning(tmp_path, opcodes, kind):
    codes = codes_of(mosaic(SHADED))
    light = developed(tmp_path, dng(codes, "jpeg", fields=LEVELS | opcodes), [kind])
    assert np.allclose(light, developed(tmp_path, dng(codes, "jpeg", fields=LEVELS)), atol=1e-3)


def test_in_a_batch(tmp_path, cli):
    (tmp_path / "in").mkdir()
    for coding in ("plain", "jxl"):
        data = dng(codes_of(mosaic(SHADED)), coding, fields=LEVELS | {OPCODES_2: MAPS_BY_FILTER})
        (tmp_path / "in" / f"{coding}.dng").write_bytes(data)
    words = ("--out-dir", tmp_path / "out", "--format", "png", "--operator", "none")
    assert cli("batch", tmp_path / "in", *words)[0] == 0
    for coding in ("plain", "jxl"):
        codes = np.asarray(Image.open(tmp_path / "out" / f"{coding}.png"))
        assert codes.min() > 64 and np.ptp(codes) <= 4
