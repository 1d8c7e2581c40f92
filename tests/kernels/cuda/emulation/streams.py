"""The stand-in's streams and events. Work runs as late as CUDA allows, so a missing wait leaves stale data."""

import threading
from collections import deque

LOCK = threading.RLock()  # One thread at a time changes what the stand-in knows.


class Queue:
    """What one stream has been given. A job is a function, or a (queue, count) mark to wait for."""

    def __init__(self):
        self.jobs, self.given, self.done = deque(), 0, 0

    def add(self, job):
        with LOCK:
            self.jobs.append(job)
            self.given += 1

    def mark(self):
        return self, self.given

    def run_to(self, count):
        with LOCK:
            while self.done < count:
                job = self.jobs.popleft()
                self.done += 1
                job() if callable(job) else Queue.run_to(*job)

    def run_ahead(self):
        """Run all that waits for nothing unfinished."""
        with LOCK:
            while self.jobs and (callable(job := self.jobs[0]) or job[0].done >= job[1]):
                self.run_to(self.done + 1)
