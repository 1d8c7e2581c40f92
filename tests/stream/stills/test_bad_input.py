"""Awkward names, damaged files and headers that lie."""

import io
import struct
import subprocess
import sys
from itertools import islice

import numpy as np
import pillow_heif
import pytest
from PIL import Image

from tests.support import fuzz_stills
from tests.support import still_files as files
from tests.support.systems import make_fifo, needs_posix, posix_only
from tonestream import convert
from tonestream.cli import main
from tonestream.kernels.errors import InputError
from tonestream.stream.colour.description import Colour
from tonestream.stream.frame import Frame
from tonestream.stream.stills.catalogue import is_still
from tonestream.stream.stills.read import read_still
from tonestream.stream.stills.write import write_still

SUFFIXES = ("exr", "hdr", "pfm", "tif", "png", "jpg", "webp", "avif", "heic")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The bytes of a 96×64 picture in each format."""
    folder, rgb = tmp_path_factory.mktemp("whole"), files.scene(64, 96)
    image = Image.fromarray((rgb / rgb.max() * 255).astype(np.uint8))
    for suffix in SUFFIXES:
        path = folder / f"a.{suffix}"
        if suffix in ("exr", "hdr", "pfm"):
            write_still(path, Frame.from_rgb(rgb, Colour()))
        else:
            (pillow_heif.from_pillow(image) if suffix == "heic" else image).save(path)
    return {suffix: (folder / f"a.{suffix}").read_bytes() for suffix in SUFFIXES}


@pytest.mark.parametrize(
    "name", ["a b é 100%d", "-dash", "#@", *posix_only("http:x?y=1", "<UDIM>#@", "latin\udce9")]
)
def test_awkward_names(tmp_path, monkeypatch, whole, name):
    monkeypatch.chdir(tmp_path)
    for suffix, data in whole.items():
        (tmp_path / f"{name}.{suffix.upper()}").write_bytes(data)
        frame = read_still(f"{name}.{suffix.upper()}").frame
        assert (frame.width, frame.height) == (96, 64)
    write_still(f"{name}.out.EXR", Frame.from_rgb(files.scene(), Colour()))
    np.testing.assert_array_equal(read_still(f"{name}.out.EXR").frame.to_rgb(), files.scene())


@pytest.mark.parametrize("name", ["no suffix", "wrong.jpg", "wrong.exr", "wrong.png"])
def test_content_outranks_the_suffix(tmp_path, whole, name):
    for data in whole.values():
        (tmp_path / name).write_bytes(data)
        assert is_still(tmp_path / name) and read_still(tmp_path / name).frame.width == 96


def test_what_is_not_a_still(tmp_path, whole):
    (tmp_path / "stream.mjpeg").write_bytes(whole["jpg"])
    (tmp_path / "notes").write_text("Pf is how this begins")
    (tmp_path / "render.log").write_text("The file has FORMAT=32-bit_rle_rgbe")
    make_fifo(tmp_path / "pipe")
    assert not any(is_still(path) for path in [*tmp_path.iterdir(), tmp_path, "-", "missing"])


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("share", [0, 0.002, 0.02, 0.5, 0.95, "junk"])
def test_damaged_files_get_one_clear_line(tmp_path, capfd, whole, suffix, share):
    data = whole[suffix]
    path = tmp_path / f"cut.{suffix}"
    path.write_bytes(b"not a picture\n" * 99 if share == "junk" else data[: int(share * len(data))])
    with pytest.raises(InputError, match=rf"^[^\n]*cut\.{suffix}: [^\n]*damaged[^\n]*$"):
        read_still(path)
    assert capfd.readouterr().err == ""


def test_a_jpeg_whose_data_ends_early_is_not_passed_off_as_whole(tmp_path, whole):
    (tmp_path / "a.jpg").write_bytes(whole["jpg"][:-400] + b"\xff\xd9")
    with pytest.raises(InputError, match="ends early"):
        read_still(tmp_path / "a.jpg")


def test_missing_files_and_folders(tmp_path):
    for path, words in (
        (tmp_path / "a.exr", "No such file|not found|cannot find"),
        (tmp_path, "not an ordinary file"),
    ):
        with pytest.raises(InputError, match=words):
            read_still(path)


def test_the_header_length_is_limited(tmp_path):
    (tmp_path / "long.hdr").write_bytes(files.radiance(files.scene(), "# history\n" * 100_000))
    assert read_still(tmp_path / "long.hdr").frame.width == 20
    (tmp_path / "endless.hdr").write_bytes(files.radiance(files.scene(), "# history\n" * 110_000))
    with pytest.raises(InputError, match="longer than the limit"):
        read_still(tmp_path / "endless.hdr")


def claiming(data, suffix, side):
    """The same small file, with a header that claims side × side pixels."""
    if suffix == "png":
        return files.png(np.zeros((4, 4, 3), np.uint8), claimed_size=(side, side))
    if suffix == "webp":
        encoded = io.BytesIO()
        Image.new("RGB", (4, 4)).save(encoded, "webp", lossless=True)
        return (
            encoded.getvalue()[:21]
            + struct.pack("<I", 0xFFFFFFF if side > 16384 else (side - 1) * 0x4001)
            + encoded.getvalue()[25:]
        )
    size = {
        "exr": lambda width, height: struct.pack("<4i", 0, 0, width - 1, height - 1),
        "hdr": lambda width, height: f"-Y {height} +X {width}".encode(),
        "pfm": lambda width, height: f"{width} {height}".encode(),
        "tif": lambda width, height: struct.pack("<IHHII", width, 257, 4, 1, height),
        "jpg": lambda width, height: struct.pack(">B2H", 8, min(height, 65500), min(width, 65500)),
    }.get(suffix, lambda width, height: b"ispe" + struct.pack(">4x2I", width, height))
    assert size(96, 64) in data, suffix
    return data.replace(size(96, 64), size(side, side))


@needs_posix
def test_vast_claims_are_refused_under_a_memory_cap(tmp_path, whole):
    for suffix, data in whole.items():
        for side in (12_000, 19_000, 60_000, 2_000_000_000):
            (tmp_path / f"{side}.{suffix}").write_bytes(claiming(data, suffix, side))
    script = """
import pathlib, resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
from tonestream import convert
from tonestream.cli import main
from tonestream.kernels.errors import InputError
from tonestream.stream.stills.read import read_still
for path in pathlib.Path(sys.argv[1]).iterdir():
    started = time.process_time()
    try:
        read_still(path)
        print("accepted", path)
    except InputError as error:
        if time.process_time() - started > 2 or "memory here" in str(error):
            print("spent too much on", path)
"""
    result = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


@pytest.mark.parametrize("target", fuzz_stills.TARGETS)
def test_fuzzed_inputs_are_read_or_refused(tmp_path, target):
    accepted = list(islice(fuzz_stills.cases(target, tmp_path, seed=0), 150))
    assert 0 < sum(accepted) < len(accepted)


@pytest.mark.parametrize(
    "words",
    [
        "convert {0}.exr out.mp4",
        "convert {0}/%d.exr out.mp4",
        "merge {0}.jpg b.jpg --out out.exr",
        "batch a.exr --out-dir {0} --report {0}/report.json",
    ],
)
def test_a_name_that_the_system_refuses_is_not_called_a_bug(tmp_path, monkeypatch, capsys, words):
    monkeypatch.chdir(tmp_path)
    assert main(words.format("x" * 300).split()) == 1
    assert capsys.readouterr().err.splitlines()[-1].startswith("tonestream: xxx")


def test_a_frame_of_another_size_in_a_sequence_gets_a_warning(tmp_path):
    for number, width in enumerate([20, 20, 30]):
        files.save(tmp_path / f"{number}.exr", files.scene(12, width))
    report = convert(tmp_path / "%d.exr", tmp_path / "%d.png", size="10x6")
    assert len(report.warnings) == 1 and "2.exr is 30×12" in report.warnings[0]
    assert files.load(tmp_path / "2.png").shape == (6, 10, 3)
