"""Subtitles are burnt in between NVDEC and NVENC. Stand-ins play both."""

import numpy as np

import tonestream
from tests.kernels.cuda.emulation.nvdec import Nvdec
from tests.kernels.cuda.test_device_frames import HEVC, SIZE, x264_for_nvenc  # noqa: F401
from tests.support.clips import decode, make_clip
from tests.support.subtitles.files import block, write_sup


def test_only_frames_with_a_cue_come_through_the_host(x264_for_nvenc, monkeypatch, tmp_path):  # noqa: F811
    Nvdec().install(monkeypatch)
    clip, codes, wrapped = make_clip(tmp_path / "a.mp4", *HEVC, size=SIZE, seconds=1, rate=3), [], []
    cues = write_sup(tmp_path / "a.sup", (192, 160), [(0.3, 0.6, [(block(60, 10), 66, 140, False)])])
    for choice in (None, cues):
        options = {"backend": "cuda", "decoder": "cuda", "crf": 0, "overwrite": True}
        x264_for_nvenc.frames = 0
        tonestream.convert(clip, tmp_path / "a.mkv", burn_subtitles=choice, **options)
        codes.append(
            np.array([frame.to_ndarray() for frame in decode(tmp_path / "a.mkv", keep_all=True).frames])
        )
        wrapped.append(x264_for_nvenc.frames)
    assert wrapped[0] - wrapped[1] == 1
    assert (codes[1][1, 142:148, 68:124] == 235).all()
    codes[1][1, 140:150, 66:126] = codes[0][1, 140:150, 66:126]
    assert (codes[0][::2] == codes[1][::2]).all()
    assert (codes[0][1, :160] == codes[1][1, :160]).all()
