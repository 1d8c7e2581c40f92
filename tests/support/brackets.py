"""A simulated camera with a known response."""

from functools import cache

import numpy as np
from PIL import Image
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import IFDRational
from scipy import ndimage

from tests.support.data import SAMPLES
from tonestream.stream.stills.read import read_still

# Exposure in 0…1 to signal in 0…1.
RESPONSES = {
    "gamma": lambda x: x ** (1 / 2.2),
    "srgb": lambda x: np.where(x < 0.0031308, 12.92 * x, 1.055 * x ** (1 / 2.4) - 0.055),
    "film": lambda x: 1.25 * x**0.8 / (x**0.8 + 0.25),
    "linear": lambda x: x,
}


@cache
def room(step=4):
    light = read_still(SAMPLES / "room.exr").frame.to_rgb()
    return np.maximum(ndimage.uniform_filter(light, (step, step, 0))[::step, ::step], 1e-4)


def true_log_exposure(response, levels):
    exposures = np.geomspace(1e-7, 1, 20_000)
    at_levels, at_anchor = (
        np.interp(z, 255 * RESPONSES[response](exposures), exposures) for z in (levels, 128)
    )
    return np.log(at_levels / at_anchor)


def photograph(light, exposure, response="gamma", noise_codes=0.0):
    codes = 255 * RESPONSES[response](np.minimum(light * exposure, 1))
    codes += np.random.default_rng(round(1e4 * exposure)).normal(0, noise_codes, light.shape) * (
        codes < 254.9
    )
    return np.rint(codes).clip(0, 255).astype(np.uint8)


def write_bracket(folder, times, response="gamma", noise_codes=0.0, light=None):
    light = room() if light is None else light
    paths = [folder / f"shot{index + 1}.png" for index in range(len(times))]
    for path, time in zip(paths, times, strict=True):
        Image.fromarray(photograph(light, time, response, noise_codes)).save(path, compress_level=1)
    return paths


def write_with_exif(path, seconds, f_number, iso):
    exif = Image.Exif()
    exif[IFD.Exif] = {
        Base.ExposureTime: IFDRational(seconds),
        Base.FNumber: IFDRational(f_number),
        Base.ISOSpeedRatings: iso,
    }
    Image.fromarray(photograph(room(), seconds * iso / f_number**2)).save(
        path, quality=98, subsampling=0, exif=exif
    )
    return path
