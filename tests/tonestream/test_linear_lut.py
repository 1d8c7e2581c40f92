"""`lut` for linear light: OpenColorIO, given the table, shows what `tonemap` does."""

import numpy as np
import PyOpenColorIO as ocio
import pytest

import tonestream
from tests.support.data import SAMPLES
from tonestream.stream.colour.description import Colour
from tonestream.stream.frame import Frame
from tonestream.stream.stills.read import read_still
from tonestream.stream.stills.write import write_still


def through_table(cli, folder, light, *flags):
    """A function from linear light to 8-bit codes."""
    write_still(folder / "in.exr", Frame.from_rgb(light, Colour()))
    assert cli("lut", folder / "in.exr", folder / "look.cube", *flags)[0] == 0
    ocio.ClearAllCaches()
    table = ocio.FileTransform(str(folder / "look.cube"), interpolation=ocio.INTERP_BEST)
    processor = ocio.Config.CreateRaw().getProcessor(table).getDefaultCPUProcessor()

    def apply(rgb):
        rgb = np.array(rgb, np.float32, order="C")
        processor.applyRGB(rgb)
        return 255 * rgb

    return apply


@pytest.fixture(scope="module")
def light():
    return read_still(SAMPLES / "room.exr", flatten=True).frame.to_rgb()[::4, ::4]


@pytest.mark.parametrize(
    ("operator", "scale", "flags"),
    [
        ("natural", 1, ()),
        ("none", 1, ()),
        ("att", 100, ()),
        ("haleq", 0.01, ()),
        ("reinhard", 1, ("--as-published",)),
    ],
)
def test_the_table_gives_the_picture(cli, tmp_path, light, operator, scale, flags):
    apply = through_table(cli, tmp_path, light * scale, "--operator", operator, *flags)
    expected = 255 * tonestream.tonemap(light * scale, operator, as_published=bool(flags), bit_depth=32)
    assert np.abs(apply(light * scale) - expected).mean() < 1


def test_naturals_table_serves_any_frame(cli, tmp_path, light):
    apply = through_table(cli, tmp_path, light / 1000, "--operator", "natural")
    greys = np.array([0, 0.002, 0.02, 0.18, 1, 8, 1e4])[None, :, None] * np.ones(3)
    assert np.abs(apply(greys) - 255 * tonestream.tonemap(greys, "natural", bit_depth=32)).max() < 1
    assert apply(greys)[0, 3, 1] == pytest.approx(117.6, abs=0.5)
