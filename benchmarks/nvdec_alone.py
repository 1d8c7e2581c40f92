"""Decodes a video on NVDEC and drops each frame there: the limit of one decoder. It imports nothing of ours."""

import sys

import av
from av.codec.hwaccel import HWAccel

if __name__ == "__main__":
    nvdec = HWAccel("cuda", allow_software_fallback=False, is_hw_owned=True)
    with av.open(sys.argv[1], hwaccel=nvdec) as container:
        container.streams.video[0].thread_count = 1
        for _frame in container.decode(video=0):
            pass
