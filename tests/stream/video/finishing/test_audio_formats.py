"""Audio's codec and bit rate."""

import av
import pytest

import tonestream
from tests.support.clips import BEEPS, announced, beeps, ffmpeg, make_clip


def _written(path):
    """The first track's codec, channels and kbit/s."""
    with av.open(str(path)) as container:
        stream = container.streams.audio[0]
        packets = [packet for packet in container.demux(stream) if packet.size]
        seconds = sum(frame.samples / frame.rate for packet in packets for frame in packet.decode())
        kbits = sum(packet.size for packet in packets) / 125 / seconds
        return stream.codec_context.codec.canonical_name, stream.codec_context.channels, kbits


@pytest.mark.parametrize(
    ("suffix", "options", "codec", "channels", "kbits"),
    [
        ("mp4", {"audio": "2", "audio_codec": "ac3"}, "ac3", 6, 576),
        ("mp4", {"audio": "1", "audio_codec": "eac3", "audio_bitrate": "384k"}, "eac3", 6, 384),
        ("ts", {"audio": "4", "audio_codec": "ac3", "audio_bitrate": "256k"}, "ac3", 2, 256),
        ("mkv", {"audio": "2", "audio_codec": "eac3", "audio_bitrate": "200k"}, "eac3", 6, 200),
        ("mp4", {"audio": "2", "stereo": True, "audio_bitrate": "96k"}, "aac", 2, 96),
        ("mp4", {"audio": "3", "audio_codec": "aac", "audio_bitrate": "48k"}, "aac", 2, 48),
    ],
)
def test_audio_gets_the_codec_and_rate_asked_for(rip, tmp_path, suffix, options, codec, channels, kbits):
    assert "audio" not in announced(rip, tmp_path / f"b.{suffix}", subtitles="none", **options)
    assert _written(tmp_path / f"b.{suffix}") == (codec, channels, pytest.approx(kbits, rel=0.06, abs=4))


@pytest.mark.parametrize(
    ("codec", "asked", "kbits"),
    [
        ("ac3", "300k", 256),
        ("ac3", "2M", 640),
        ("ac3", "10k", 192),
        ("eac3", "10k", 192),
        ("eac3", "9M", 3840),
    ],
)
def test_a_rate_that_the_codec_lacks_gives_way_to_one_that_it_has(rip, tmp_path, codec, asked, kbits):
    said = announced(rip, tmp_path / "b.mkv", audio="1", audio_codec=codec, audio_bitrate=asked)
    assert f"gets {kbits} kbit/s" in said
    assert _written(tmp_path / "b.mkv") == (codec, 6, pytest.approx(kbits, rel=0.02))


def test_a_copied_track_takes_no_rate(rip, tmp_path):
    assert "(fre ac3 audio) is copied" in announced(rip, tmp_path / "b.mkv", audio="1", audio_bitrate="200k")
    with pytest.raises(tonestream.UsageError, match=r"audio_bitrate must .* audio_codec='copy'"):
        tonestream.convert(rip, tmp_path / "c.mkv", audio_bitrate="200k", audio_codec="copy")
    with pytest.raises(tonestream.UsageError, match="webm cannot hold ac3"):
        tonestream.convert(rip, tmp_path / "c.webm", audio_codec="ac3")


@pytest.mark.parametrize(("codec", "suffix"), [("ac3", "mp4"), ("eac3", "mkv")])
def test_eight_channels_become_six_and_stay_in_step(tmp_path, codec, suffix):
    audio = (
        "-f",
        "lavfi",
        "-i",
        BEEPS.format(seconds=2),
        "-af",
        "pan=7.1|FC=c0,aresample=96000",
        "-c:a",
        "flac",
    )
    ffmpeg(
        "-i",
        make_clip(tmp_path / "picture.mkv", seconds=2, rate=2),
        *audio,
        "-c:v",
        "copy",
        tmp_path / "a.mkv",
    )
    output = tmp_path / f"b.{suffix}"
    assert "its 8 channels are mixed to 5.1" in announced(tmp_path / "a.mkv", output, audio_codec=codec)
    assert _written(output)[:2] == (codec, 6)
    assert beeps(output) == pytest.approx([0.5, 1.5], abs=0.003)
