"""An encoder that runs out of memory says so, whatever error its library gives."""

import subprocess
import sys

import pytest

from tests.support.clips import make_clip

# Address space is limited only once the encoder opens, so that everything before it has room.
_SCRIPT = """
import resource, sys
from tonestream.cli import main
from tonestream.stream.video.encode.encoder import VideoEncoder

def limited(*arguments, open_encoder=VideoEncoder.open):
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + (24 << 20), resource.RLIM_INFINITY))
    open_encoder(*arguments)

VideoEncoder.open = limited
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it limits address space as Linux does")
@pytest.mark.parametrize(
    ("codec", "command", "flags"),
    [
        ("h264", "convert", ["b.mkv"]),
        ("vp9", "convert", ["b.mkv", "--resume"]),
        ("h264", "batch", ["--out-dir", "out", "--video-format", "mkv"]),
    ],
)
def test_the_message_gives_the_cause(tmp_path, monkeypatch, codec, command, flags):
    monkeypatch.chdir(tmp_path)
    clip = make_clip(tmp_path / "a.mp4", seconds=0.05)
    words = [command, clip, *flags, "--size", "3840x2560", "--codec", codec]
    result = subprocess.run([sys.executable, "-c", _SCRIPT, *words], capture_output=True, text=True)
    assert (result.returncode, "ran out of memory at 3840×2560" in result.stderr) == (1, True), result.stderr
    assert not list(tmp_path.rglob("*.mkv*"))
