"""The search: mutate a case, run it, and keep it if it reaches new code.

It runs in a forked process, which is replaced when a case crashes or hangs it.
"""

import ctypes
import faulthandler
import mmap
import os
import re
import resource
import signal
import sys
import time
import traceback
import warnings
import zlib
from pathlib import Path
from random import Random
from types import FrameType
from typing import Any

import numpy as np
from fuzz.mutations import Mutator
from fuzz.targets import Case, Target, accepts

HANG_SECONDS = 20  # of CPU time for one case; ten times as much on the clock
MOST_MEMORY = 4 * 2**30
TRACED = ("/formats/", "/options/", "/cli/")  # the folders of Python whose lines count as coverage
CASES, ACCEPTED, REACHED = range(3)


class Coverage:
    """The jumps between lines of Python, and in the sanitized build those within the kernels."""

    def __init__(self) -> None:
        self._jumps: set[tuple[int, int, int]] = set()
        self._edges, process = np.zeros(0, np.uint8), ctypes.CDLL(None)
        if hasattr(process, "fuzz_edges"):
            size = ctypes.c_int.in_dll(process, "fuzz_edge_count").value
            self._edges = np.frombuffer((ctypes.c_ubyte * size).in_dll(process, "fuzz_edges"), np.uint8)

    def size(self) -> int:
        return len(self._jumps) + int(np.count_nonzero(self._edges))

    def trace(self, frame: FrameType, *_: object) -> Any:
        code, last, add = frame.f_code, 0, self._jumps.add
        if not any(folder in code.co_filename for folder in TRACED):
            return None

        def step(frame: FrameType, *_: object) -> Any:
            nonlocal last
            add((id(code), last, last := frame.f_lineno))
            return step

        return step


class Campaign:
    """In its folder: `corpus` has the cases that reached new code, and `findings` a folder for each kind."""

    def __init__(self, target: Target, folder: Path) -> None:
        self.target, self.findings, self._corpus = target, folder / "findings", folder / "corpus"
        self._work = folder / "work"
        for part in (self.findings, self._corpus, self._work):
            part.mkdir(parents=True, exist_ok=True)
        self._seeds = list(target.seeds(self._work))
        self.counts = np.frombuffer(mmap.mmap(-1, 24), np.int64)  # these two are shared with the fork
        self._current = mmap.mmap(-1, 1024)
        self._log = folder / "stderr"
        self._log.touch()
        self._fatal: set[Case] = set()

    def run(self, seconds: float, seed: int) -> float:
        """Returns the CPU time taken. SIGINT or SIGTERM ends it early."""
        rng, spent = Random(seed), 0.0
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, signal.default_int_handler)
        while spent < seconds:
            own = Random(rng.random())
            if not (child := os.fork()):
                self._in_fork(own, seconds - spent)
            try:
                _, status, usage = os.wait4(child, 0)
            except KeyboardInterrupt:
                os.kill(child, signal.SIGKILL)
                status, usage, seconds = 0, os.wait4(child, 0)[2], 0
            spent += usage.ru_utime + usage.ru_stime
            if status:
                self._record_death(os.waitstatus_to_exitcode(status))
        return spent

    def _in_fork(self, rng: Random, seconds: float) -> None:
        try:
            os.dup2(os.open(self._log, os.O_WRONLY | os.O_TRUNC), 2)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            if "ASAN_OPTIONS" not in os.environ:  # the sanitizer has its own limit and its own report
                resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
                faulthandler.enable()
            for timer in (signal.SIGPROF, signal.SIGALRM):
                faulthandler.register(timer, chain=True)
            warnings.simplefilter("error", RuntimeWarning)
            self._search(rng, seconds)
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)

    def _search(self, rng: Random, seconds: float) -> None:
        mutator, coverage = Mutator(rng, self.target.form, self.target.words), Coverage()
        kept = [load(path) for path in sorted(self._corpus.iterdir())]
        rng.shuffle(kept)
        waiting = [case for case in (*kept, *self._seeds) if case not in self._fatal]
        accepted, refused, reached = list(self._seeds), list(self._seeds), 0
        while time.process_time() < seconds:
            if waiting:
                case = waiting.pop()
            else:
                name, data = rng.choice(rng.choice([self._seeds, accepted, accepted, refused]))
                case = Case(name, mutator.mutated(data, rng.choice(accepted).data))
            began, outcome = time.process_time(), self._try(case, coverage)
            self.counts[[CASES, ACCEPTED]] += 1, bool(outcome)
            if (size := coverage.size()) > reached and outcome is not None:
                if time.process_time() - began < HANG_SECONDS / 100:  # a slow case has slow offspring
                    (accepted if outcome else refused).append(case)
                    save(case, self._corpus)
                self.counts[REACHED] = max(size, self.counts[REACHED])
            reached = size

    def _try(self, case: Case, coverage: Coverage) -> bool | None:
        """Whether it is accepted, or None for a finding."""
        self._current[:] = case.name.encode().ljust(len(self._current))
        signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
        signal.alarm(10 * HANG_SECONDS)
        try:
            sys.settrace(coverage.trace)
            try:
                return accepts(self.target, case, self._work)
            finally:
                sys.settrace(None)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = next((at for at in reversed(frames) if "site-packages" not in at.filename), frames[-1])
            kind = f"{type(error).__name__} {Path(place.filename).name} {place.name} {place.lineno}"
            self._record(kind, case, traceback.format_exc())
            return None

    def _record_death(self, code: int) -> None:
        report, name = self._log.read_text(errors="replace"), self._current[:].decode().strip("\0 ")
        if report.startswith("Traceback") or not name:
            raise RuntimeError(f"the search itself failed:\n{report}")
        cause = "hang" if -code in (signal.SIGPROF, signal.SIGALRM) else f"exit {code}"
        if sanitizer := re.search(r"AddressSanitizer: ([a-z-]+|SEGV)", report):
            cause = sanitizer[1]
        place = re.search(r' in (__pyx_\w+)|File ".*/(\w+\.py)"', report)
        case = Case(name, (self._work / name).read_bytes())
        self._fatal.add(case)
        self._record(f"{cause} {place[place.lastindex or 0][-60:] if place else ''}", case, report)

    def _record(self, kind: str, case: Case, report: str) -> None:
        """Keeps the shortest case of each kind."""
        folder = self.findings / re.sub(r"[^\w.]+", "-", kind.strip())
        folder.mkdir(exist_ok=True)
        earlier = list(folder.glob("*-*"))
        if all(len(case.data) < path.stat().st_size for path in earlier):
            for path in earlier:
                path.unlink()
            save(case, folder)
            (folder / "report.txt").write_text(report, errors="backslashreplace")


def save(case: Case, folder: Path) -> None:
    (folder / f"{zlib.crc32(case.data):08x}-{case.name}").write_bytes(case.data)


def load(path: Path) -> Case:
    return Case(path.name.split("-", 1)[-1], path.read_bytes())
