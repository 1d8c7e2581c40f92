"""Where a camera, a stream or a pipe is, in FFmpeg's terms."""

import errno
import os
import re
import ssl
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field

import av

from ...kernels.errors import InputError
from .feed import Kind
from .modes import CameraMode

# A stream cannot lead to a local file, whatever its playlist says.
_NETWORK_PROTOCOLS = (
    "http,https,httpproxy,tcp,tls,udp,udplite,rtp,srtp,srt,rist,unix,crypto,"
    "rtmp,rtmps,rtmpt,rtmpts,rtmpe,ffrtmphttp,ffrtmpcrypt"
)
# FFmpeg would study the first five seconds before it gave a frame.
_SHORT_PROBE = {"analyzeduration": "500000"}
RELAY = "Relay it with a program that can: `ffmpeg -i URL -c copy -f mpegts - | tonestream live -`."
SILENCE_S = 5.0
_DATAGRAM_SILENCE_S = 2.0  # There is no connection to close, so silence is the one sign of a new sender.
_PLAYLIST_SILENCE_S = 30.0  # Nothing comes between one segment and the next.
_RTSP_TIMEOUT_S = 3.0  # Under SILENCE_S, so that FFmpeg turns from UDP to TCP before we give up.
TLS_SCHEMES = ("https", "tls", "rtmps", "rtmpts", "rtsps")
# Where Linux systems keep their authorities. PyAV's wheel looks only in the last.
_CA_BUNDLES = ("/etc/ssl/certs/ca-certificates.crt", "/etc/ssl/ca-bundle.pem", "/etc/pki/tls/cert.pem")
_WINDOWS_TIMED_OUT = 138  # The C runtime's ETIMEDOUT. Python's is Winsock's.
_WINDOWS_IN_USE = 10048
_LOOPBACK_HOST = re.compile(r"@?(127\.[\d.]+|localhost|\[::1\]):\d")


@dataclass(frozen=True)
class Address:
    name: str  # For people; it holds no password.
    kind: Kind
    url: str = field(repr=False)
    format: str | None = None
    options: Mapping[str, str] = field(default_factory=dict)
    silence_s: float | None = SILENCE_S  # After this long with no data, the connection counts as lost.
    can_reopen: bool = True
    mode: CameraMode = field(default_factory=CameraMode)
    attempts: tuple[Mapping[str, str], ...] = (
        {},
    )  # Further options, tried in turn until they give the mode.
    opens_parts: bool = False  # For a playlist whose parts need the user's own TLS options.


@dataclass(frozen=True)
class Trust:
    """Which TLS certificates to accept."""

    ca_file: str | None = None
    verifies: bool = True

    def options(self) -> dict[str, str]:
        if self.ca_file and not (os.path.isfile(self.ca_file) and os.access(self.ca_file, os.R_OK)):
            raise InputError(f"{self.ca_file}: no such certificate file. Give --ca-file a PEM file.")
        # Windows and macOS have stores of their own.
        bundles = (ssl.get_default_verify_paths().cafile, *_CA_BUNDLES) if sys.platform == "linux" else ()
        ca_file = self.ca_file or next((path for path in bundles if path and os.path.isfile(path)), None)
        return {"tls_verify": str(int(self.verifies)), **({"ca_file": ca_file} if ca_file else {})}


def is_url(source: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+://", source) is not None


def stream_address(url: str, trust: Trust | None = None) -> Address:
    scheme, rest = url.split("://", 1)
    scheme = scheme.lower()
    options = {
        **_SHORT_PROBE,
        "protocol_whitelist": _NETWORK_PROTOCOLS,
        "overrun_nonfatal": "1",
        "merge_pmt_versions": "1",  # A restarted sender may give its video another PID.
        **(trust or Trust()).options(),  # Whatever the scheme, since a redirection may lead to TLS.
    }
    is_playlist = ".m3u8" in rest.lower()
    silence_s = _PLAYLIST_SILENCE_S if is_playlist else SILENCE_S
    if scheme in ("udp", "rtp"):
        silence_s = _DATAGRAM_SILENCE_S
        if host := _LOOPBACK_HOST.match(rest):
            options["localaddr"] = host[1].strip("[]")  # FFmpeg would listen on every network.
    if scheme.startswith("rtsp"):  # To RTMP, the same option means "listen".
        options["timeout"] = str(round(_RTSP_TIMEOUT_S * 1e6))
    name = f"{scheme}://{without_secrets(scheme, rest)}"
    if rest.partition("?")[0].lower().endswith(".mpd") and not _reads_dash():
        raise InputError(f"{name}: this build of PyAV cannot read DASH. {RELAY}")
    opens_parts = is_playlist and trust not in (None, Trust())
    if opens_parts:
        options["http_persistent"] = "0"  # It needs connections of FFmpeg's own.
    return Address(name, "stream", f"{scheme}://{rest}", None, options, silence_s, opens_parts=opens_parts)


def playlist_remedy(address: Address) -> str | None:
    """FFmpeg 9 passes no TLS option on to a playlist's segments, so for them the wheel's one file decides."""
    is_secure_playlist = address.url.startswith("https") and ".m3u8" in address.url.lower()
    if (
        not is_secure_playlist
        or address.opens_parts
        or sys.platform != "linux"
        or int(av.__version__.split(".")[0]) < 19
    ):
        return None
    return (
        f"Its segments need an authority that is in {_CA_BUNDLES[-1]}, unless --ca-file names another bundle."
    )


def _reads_dash() -> bool:
    return "dash" in av.formats_available and av.ContainerFormat("dash").is_input


def without_secrets(scheme: str, rest: str) -> str:
    """Passwords come before an @ or in the query, and RTMP's key is the path."""
    before, _, after = rest.rpartition("@")
    secret_follows = r"[/?#\s]" if scheme.startswith("rtmp") else r"[?#]"
    if re.search(secret_follows, before):  # Either side of the @ may be the secret.
        return "…"
    return re.split(secret_follows, after)[0]


def trouble_in_words(error: av.FFmpegError, url: str, silence: str) -> str:
    """For the middle of a sentence. `silence` is what a timeout means."""
    if isinstance(error, av.ExitError) or error.errno in (errno.ETIMEDOUT, _WINDOWS_TIMED_OUT):
        return silence
    if error.errno == errno.EIO and url.partition(":")[0] in TLS_SCHEMES:
        return "the secure connection failed; if the certificate is your own, name it with --ca-file"
    return in_words(error).lower()


def in_words(error: av.FFmpegError) -> str:
    """FFmpeg has no words for Windows' socket errors."""
    if not str(error.strerror).startswith("Error number"):
        return str(error.strerror)
    return "Address already in use" if error.errno == _WINDOWS_IN_USE else os.strerror(error.errno or 0)


def session_description_address(path: str) -> Address:
    """An SDP file, which says where an RTP stream will come."""
    options = {**_SHORT_PROBE, "protocol_whitelist": "file,rtp,srtp,udp"}
    return Address(path, "stream", f"file:{path}", "sdp", options)


def pipe_address(path: str) -> Address:
    """`-` is standard input. A named pipe is opened again for its next writer."""
    if path == "-":
        options = {**_SHORT_PROBE, "protocol_whitelist": "pipe"}
        return Address("standard input", "pipe", "pipe:0", None, options, None, can_reopen=False)
    options = {**_SHORT_PROBE, "protocol_whitelist": "file"}
    return Address(
        path, "pipe", f"file:{path}", None, options, None, not path.startswith(("/dev/", "/proc/"))
    )
