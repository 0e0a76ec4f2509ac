"""Faults in large solves, from outside: python tests/faults/sweep.py signals|memory [WORD]

`signals` prints how long each command went on after SIGINT, SIGTERM or its time limit, on the clock and on
the processor. `memory` runs commands under a range of `ulimit -v`. WORD is a pattern that picks commands.
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil

sys.path.append(str(Path(__file__).parents[1]))
from hard_models import random_program

MODELS = {
    "front.qps": (30_000, 0, 0, 5, True),
    "basis.mps": (16_000, 12_000, 6, 0),
    "both.qps": (24_000, 12_000, 3, 2),
    "dense.qps": (4000, 0, 0, 3),
    "small.qps": (1500, 500, 3, 2),
    "tiny.qps": (20, 0, 0, 2),
}
STOPPED = [
    *(
        f"solve front.qps --algorithm {name}"
        for name in ("interior", "trust-region", "newton", "newton-ridge")
    ),
    *(
        f"solve both.qps --algorithm {name}"
        for name in ("active-set", "interior-cg", "sqp", "qp", "concurrent")
    ),
    *(
        f"solve dense.qps --algorithm {name}"
        for name in ("quasi-newton", "double-dogleg", "nelder-mead", "cobyla")
    ),
    "solve basis.mps --algorithm simplex",
    "solve front.qps --algorithm interior -o multistart=4 --jobs 2",
    "iis basis.mps",
    "check basis.mps",
    "batch front.qps --algorithm interior --out out",
]
CAPPED = [
    "solve small.qps --algorithm interior -o max_iterations=2",
    "solve small.qps --algorithm qp -o max_iterations=300",
    "solve tiny.qps --algorithm quasi-newton -o covariance=H",
    "check small.qps",
    "solve tiny.qps -o multistart=4 --jobs 2 --plot p.png",
]
BUSY_SECONDS = 1.5  # of the processor, before a signal
LIMIT = 3.0


def processor_seconds(process):
    return sum(sum(each.cpu_times()[:4]) for each in (process, *process.children(recursive=True)))


def stop(words, number):
    Path("r.json").unlink(missing_ok=True)
    words = (
        words + ["--json", "r.json"] * ("batch" not in words) + ["-o", f"time_limit={LIMIT}"] * (not number)
    )
    process = psutil.Popen(["karush", *words, "-q"], stderr=subprocess.PIPE, text=True)
    while number and process.status() != psutil.STATUS_ZOMBIE and processor_seconds(process) < BUSY_SECONDS:
        time.sleep(0.02)
    sent, spent = time.perf_counter(), processor_seconds(process)
    process.send_signal(number)
    _, status, usage = os.wait4(process.pid, 0)
    result = json.loads(Path("r.json").read_text()) if Path("r.json").exists() else {}
    if number:
        delay = f"{time.perf_counter() - sent:5.2f} {usage.ru_utime + usage.ru_stime - spent:5.2f}"
    else:
        delay = f"{result.get('seconds', float('nan')) - LIMIT:5.2f}     -"
    ending = os.waitstatus_to_exitcode(status), result.get("status"), result.get("objective")
    return f"{delay}  {ending} {process.stderr.read()[-200:].strip()}"


def signals(word):
    for command in (command for command in STOPPED if re.search(word, command)):
        print(command)
        for name, number in ("SIGINT", signal.SIGINT), ("SIGTERM", signal.SIGTERM), ("limit", 0):
            if number or command.startswith(("solve", "iis")):
                print(f"    {name:8}{stop(command.split(), number)}", flush=True)


def memory(word):
    for command in (command for command in CAPPED if re.search(word, command)):
        codes = Counter()
        for megabytes in [*range(30, 400, 10), 500, 700]:
            line = f"ulimit -v {megabytes * 1024}; exec timeout -s KILL 30 karush {command} -q"
            done = subprocess.run(line, shell=True, capture_output=True, text=True, check=False)
            codes[done.returncode] += 1
            if done.returncode not in (0, 5, 6) or "Traceback" in done.stderr:
                print(
                    f"    FAILED at {megabytes} MB, with {done.returncode}: {done.stderr[-400:]}", flush=True
                )
        print(command, dict(codes), flush=True)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name, shape in MODELS.items():
            Path(name).write_text(random_program(*shape))
        {"signals": signals, "memory": memory}[sys.argv[1]]("".join(sys.argv[2:]))
