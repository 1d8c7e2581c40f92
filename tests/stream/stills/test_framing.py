"""Cropping, fitting and decimation pictures and sequences, and the names of sequences."""

import av
import numpy as np
import pytest
from PIL import Image
from PIL.ExifTags import Base

from tests.support import brackets
from tests.support import still_files as files
from tonestream import InputError, UsageError, convert

RGBA = np.random.default_rng(0).integers(40, 255, (37, 61, 4), np.uint8)


def turned_png(path, pixels):
    """Stored on its side, with EXIF that stands it upright."""
    exif = Image.Exif()
    exif[Base.Orientation] = 6
    Image.fromarray(np.rot90(pixels)).save(path, exif=exif)
    return path


def sequence(folder, count, first=1):
    """Each frame's grey is eight times its place."""
    for index in range(count):
        Image.new("RGB", (32, 16), (8 * index,) * 3).save(folder / f"shot.{first + index:04}.png")
    return folder / "shot.####.png"


@pytest.mark.parametrize(("crop", "kept"), [("21:9:5:3", np.s_[3:12, 5:26]), ("21:9", np.s_[14:23, 20:41])])
def test_a_crop_counts_upright_pixels_and_takes_the_alpha_along(tmp_path, crop, kept):
    convert(turned_png(tmp_path / "in.png", RGBA), tmp_path / "out.png", crop=crop)
    assert np.array_equal(files.load(tmp_path / "out.png"), RGBA[kept])


def test_a_crop_outside_the_picture_is_refused(tmp_path):
    with pytest.raises(UsageError, match="61×37"):
        convert(turned_png(tmp_path / "in.png", RGBA), tmp_path / "out.png", crop="30:50:0:0")
    assert not (tmp_path / "out.png").exists()


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"fit": "20x40"}, (32, 20)),
        ({"fit": "1080p"}, (61, 37)),
        ({"fit": "20x10", "crop": "15:30"}, (10, 20)),
    ],
)
def test_fit_keeps_the_shape_and_never_enlarges(tmp_path, options, size):
    convert(turned_png(tmp_path / "in.png", RGBA), tmp_path / "out.png", **options)
    with Image.open(tmp_path / "out.png") as image:
        assert (image.size, image.mode) == (size, "RGBA")


def test_size_still_stretches_and_names_fit(tmp_path):
    report = convert(turned_png(tmp_path / "in.png", RGBA), tmp_path / "out.png", size="20x40")
    assert (report.width, report.height) == (20, 40) and "--fit 20x40" in report.warnings[0]


def test_auto_cuts_the_bars_of_a_picture(tmp_path):
    picture = RGBA[:36, :60] | np.uint8([0, 0, 0, 128])
    barred = np.pad(picture, ((6, 6), (0, 0), (0, 0)))
    convert(turned_png(tmp_path / "in.png", barred), tmp_path / "out.png", crop="auto")
    assert np.array_equal(files.load(tmp_path / "out.png"), picture)


def test_auto_keeps_the_widest_picture_of_a_sequence(tmp_path):
    for number, bar_rows in enumerate((24, 12, 4, 12)):
        light = files.scene(48, 64)
        light[:bar_rows] = light[-bar_rows:] = 0
        files.save(tmp_path / f"f{number}.exr", light)
    report = convert(tmp_path / "f%d.exr", tmp_path / "out.mkv", crop="auto", codec="ffv1")
    assert (report.frames, report.width, report.height) == (4, 64, 40)


def test_a_crop_moves_a_panorama_and_names_the_faces_that_it_unsettles(tmp_path):
    packet = files.xmp(
        'GPano:CroppedAreaImageWidthPixels="122" GPano:FullPanoWidthPixels="122" GPano:CroppedAreaLeftPixels="0"',
        '<r:Regions xmlns:r="http://www.metadataworkinggroup.com/schemas/regions/">Ada</r:Regions>',
    )
    Image.fromarray(RGBA[..., :3]).save(tmp_path / "in.jpg", xmp=packet)
    assert "faces" in str(convert(tmp_path / "in.jpg", tmp_path / "out.jpg", crop="20:37:7:0").warnings)
    kept = Image.open(tmp_path / "out.jpg").info["xmp"].decode()
    assert all(each in kept for each in ('ImageWidthPixels="20"', 'PanoWidthPixels="61"', 'LeftPixels="7"'))
    assert "Ada" not in kept


@pytest.mark.parametrize("running", [{}, {"segment": 0.4}])
@pytest.mark.parametrize(("limit", "places"), [(8, range(0, 24, 3)), (2, (0, 12)), (60, range(24))])
def test_max_fps_drops_frames_and_keeps_the_length(tmp_path, limit, places, running):
    convert(sequence(tmp_path, 24), tmp_path / "out.mkv", max_fps=limit, codec="ffv1", fit="16x16", **running)
    with av.open(tmp_path / "out.mkv") as container:
        frames = [(frame.time, frame.to_ndarray(format="rgb24")) for frame in container.decode(video=0)]
        assert container.duration == pytest.approx(1e6, abs=2000)
    assert (
        [round(rgb.mean() / 8) for _, rgb in frames]
        == [round(24 * time) for time, _ in frames]
        == list(places)
    )
    assert frames[0][1].shape == (8, 16, 3)


def test_hashes_stand_for_the_digits_of_input_and_output(tmp_path):
    convert(sequence(tmp_path, 4, first=998), tmp_path / "out_#####.jpg", max_fps=12)
    assert sorted(path.name for path in tmp_path.glob("out*")) == ["out_00998.jpg", "out_01000.jpg"]


@pytest.mark.parametrize("name", ["take #2.png", "take#.png", "best ##1.png"])
def test_other_hashes_are_part_of_the_name(tmp_path, name):
    convert(turned_png(tmp_path / "in.png", RGBA), tmp_path / name)
    assert np.array_equal(files.load(tmp_path / name), RGBA)


def test_a_folder_is_pointed_to_batch_and_to_its_sequence(tmp_path):
    with pytest.raises(InputError, match=r"is a folder.*tonestream batch.* in it\.$"):
        convert(tmp_path, tmp_path / "out.mp4")
    sequence(tmp_path, 2, first=1001)
    with pytest.raises(InputError, match=r"tonestream batch.*shot\.%04d\.png"):
        convert(tmp_path, tmp_path / "out.png")


def test_one_frame_of_a_sequence_is_pointed_to_the_rest_only_when_a_film_is_wanted(tmp_path):
    sequence(tmp_path, 3)
    report = convert(tmp_path / "shot.0003.png", tmp_path / "out.mp4")
    assert report.frames == 1 and "shot.%04d.png" in report.warnings[0]
    assert "sequence" not in str(convert(tmp_path / "shot.0003.png", tmp_path / "out.jpg").warnings)


def test_merge_crops_and_fits_and_has_no_decoder(tmp_path, cli):
    words = (
        "merge",
        *brackets.write_bracket(tmp_path, (1, 8)),
        "--times",
        1,
        8,
        "--out",
        tmp_path / "out.exr",
    )
    assert cli(*words, "--decoder", "cuda")[0] == 2
    assert cli(*words, "--crop", "40:80", "--fit", "40x40")[0] == 0
    assert files.load(tmp_path / "out.exr").shape == (40, 20, 3)
