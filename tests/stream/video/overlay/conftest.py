import string

import pytest

from tests.support.clips import make_clip
from tests.support.subtitles.files import block_font
from tonestream.stream.video.overlay import fonts, text
from tonestream.stream.video.overlay.libass import has_libass


@pytest.fixture(autouse=True)
def font_folder(tmp_path, monkeypatch):
    """The only fonts installed, so that no test depends on the machine's."""
    (folder := tmp_path / "fonts").mkdir()
    (folder / "blocks.ttf").write_bytes(block_font("Blocks", string.ascii_letters + string.punctuation))
    monkeypatch.setattr(fonts, "font_folders", lambda: [folder])
    return folder


@pytest.fixture(params=["pillow", "libass"])
def painter(request, monkeypatch):
    if request.param == "libass" and not has_libass():
        pytest.skip("this PyAV has no libass")
    monkeypatch.setattr(text, "has_libass", lambda: request.param == "libass")
    return request.param


@pytest.fixture(scope="session")
def film(tmp_path_factory):
    """Three seconds of dim PQ at 8 frames a second, 192×108 with bars of 14 rows."""
    path, picture = (
        tmp_path_factory.mktemp("film") / "film.mkv",
        "lutyuv=y=val/4+100:u=512:v=512,pad=192:108:0:14",
    )
    return make_clip(path, "-g", 4, size="192x80", seconds=3, rate=8, filters=picture)
