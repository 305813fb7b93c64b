"""The time and memory that a run takes."""

import os
import resource
import sys
import time
from collections import Counter, defaultdict
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from subprocess import CalledProcessError

from tests.bench.report import memory_kib


def _processor_seconds(pid):
    """0 where there is no /proc."""
    with suppress(OSError):
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return 0


class Meter:
    def __init__(self, cluster=None):
        self.draining_seconds = self.reading_seconds = 0
        self._ended = False
        self._cluster = cluster
        self._peak_kib = Counter()
        # By group and process id, so that one that was killed still counts.
        self._used = defaultdict(Counter)
        self._marks = []

    def sample(self):
        for group, processes in self._cluster.processes.items():
            total = 0
            for pid in (process.pid for process in processes if process.returncode is None):
                # It may be dying.
                with suppress(OSError, IndexError, CalledProcessError):
                    total += memory_kib(pid)
                    self._used[group] |= {pid: _processor_seconds(pid)}
            if total:
                self._peak_kib[group] = max(self._peak_kib[group], total)

    def mark(self):
        """At the start, and at the end of each quarter."""
        self.sample()
        used = {f"processor, {group}": each.total() for group, each in self._used.items()}
        own = {"clock": time.monotonic(), "processor, harness": time.process_time()}
        self._marks.append(own | used)

    def end_quarters(self):
        """Return when the last one ended."""
        if not self._ended:
            self._ended = True
            self.mark()
        return self._marks[-1]["clock"]

    def peaks(self):
        own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peaks = {"harness": own // 1024 if sys.platform == "darwin" else own, **self._peak_kib}
        return ", ".join(f"{group} {kib // 1024}" for group, kib in peaks.items())

    def lines(self, checking_seconds):
        for name in self._marks[0] if self._marks else ():
            spans = (f"{end[name] - start[name]:.1f}" for start, end in pairwise(self._marks))
            yield f"seconds in each quarter ({name}): {', '.join(spans)}"
        yield (
            f"then {max(self.draining_seconds, 0):.1f} s for what was still on its way, "
            f"{self.reading_seconds:.1f} s to read back, {checking_seconds:.1f} s to check"
        )
        yield f"peak MiB: {self.peaks()}"
