"""python -m tests.support.killed_jobs SOURCE FOLDER: one segmented job for each step that touches its work files.

The job in FOLDER/N gets SIGKILL just before its Nth step. The last job has too few steps, and finishes.
"""

import gc
import itertools
import os
import signal
import sys
from pathlib import Path

import tonestream

HANG_S = 120
OPTIONS = {"operator": "att", "codec": "ffv1", "segment": 1, "resume": True}


def die_at(step, folder):
    steps = itertools.count()

    def hear(event, arguments):
        is_change = event in ("os.mkdir", "os.rename", "os.rmdir")
        is_change |= event == "ctypes.dlsym" and arguments[1] == "renameat2"
        is_change |= event == "os.remove" and os.path.exists(arguments[0])
        if event == "open":
            is_joining = str(arguments[0]).endswith(".segment") and any(folder.glob(".*/.joined.*"))
            is_change = is_joining or (arguments[2] & os.O_CREAT and not os.path.exists(arguments[0]))
        if is_change and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hear)


def main(source, folder):
    # Forks then start with everything loaded.
    tonestream.convert(source, Path(folder, "warm.mkv"), **OPTIONS)
    gc.collect()  # A fork that freed an old decoder would wait for threads that it does not have.
    for step in itertools.count():
        place = Path(folder, str(step))
        place.mkdir()
        if not (child := os.fork()):
            signal.alarm(HANG_S)
            die_at(step, place)
            tonestream.convert(source, place / "out.mkv", **OPTIONS)
            os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status != -signal.SIGKILL:
            sys.exit(status)


if __name__ == "__main__":
    main(*sys.argv[1:])
