"""Names that look like a sequence's."""

import pytest

from tests.support import still_files as files
from tonestream import convert


@pytest.mark.parametrize(
    ("source", "asked", "written"),
    [
        ("50%discount.exr", "50%discount.png", "50%discount.png"),
        ("room.exr", "100%done.jpg", "100%done.jpg"),
        ("a_%04d.exr", "a_%04d.png", "a_%04d.png"),
        ("room.exr", "frame.%04d.png", "frame.0001.png"),
    ],
)
def test_the_name_of_a_single_picture_is_the_one_that_is_reported(tmp_path, cli, source, asked, written):
    files.save(tmp_path / source, files.scene())
    (tmp_path / "out").mkdir()
    status, _, errors = cli("convert", tmp_path / source, tmp_path / "out" / asked)
    assert status == 0 and f"{written}: 1 frame" in errors
    assert [path.name for path in (tmp_path / "out").iterdir()] == [written]
    assert cli("batch", tmp_path / source, "--out-dir", tmp_path / "batch", "--format", "png")[0] == 0
    assert (tmp_path / "batch" / source).with_suffix(".png").exists()


def test_words_that_are_read_as_a_pattern_get_a_warning(tmp_path):
    for number in (1, 2):
        files.save(tmp_path / f"in.{number}.exr", files.scene())
    (warning,) = convert(tmp_path / "in.%d.exr", tmp_path / "50%discount.png", "none").warnings
    assert "501iscount.png" in warning and (tmp_path / "501iscount.png").exists()
