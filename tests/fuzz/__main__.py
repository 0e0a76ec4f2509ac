"""Fuzz a parser, starting from the project's own files. Needs Linux, and for --sanitize GCC.

    python tests/fuzz TARGET [--seconds 600] [--sanitize] [--scratch FOLDER] [--seed N]
    python tests/fuzz TARGET --replay CASE... [--sanitize]

TARGET is nl, nl-binary, mps, json, mof, csv, specs or basis. A case passes if it loads or raises InputError;
a model that loads is also differentiated, and now and then written and read again. Another exception, a
RuntimeWarning, a crash, a hang or a report of the sanitizer is a finding. The run goes on for its seconds
of CPU time, and keeps the shortest case of each kind in SCRATCH/TARGET/findings. The exit code is 1 if there
is any. The next run in the same folder clears the findings, and starts from the cases that reached new code.

--sanitize first builds the kernels that parsing reaches, with bounds checks and the address sanitizer, in
the scratch folder. Only what has changed is compiled again.
"""

import argparse
import os
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

sys.path[0] = str(Path(__file__).resolve().parents[1])


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("target")
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--sanitize", action="store_true")
    parser.add_argument("--scratch", type=Path, default=sys.path[0] + "/../build/fuzz")
    parser.add_argument("--seed", type=int, default=int(time.time()))
    parser.add_argument("--replay", type=Path, nargs="+")
    given = parser.parse_args()
    if given.sanitize:
        from fuzz.sanitized import build

        arguments = [argument for argument in sys.argv if argument != "--sanitize"]
        os.execve(sys.executable, [sys.executable, *arguments], build(given.scratch.resolve()))

    from fuzz.campaign import Campaign, load
    from fuzz.targets import TARGETS

    if given.target not in TARGETS:
        parser.error(f"the targets are {', '.join(TARGETS)}")
    target = TARGETS[given.target]
    if given.replay:
        warnings.simplefilter("error", RuntimeWarning)
        return replay(target, [load(path) for path in given.replay])
    shutil.rmtree(given.scratch / given.target / "findings", ignore_errors=True)
    campaign = Campaign(target, given.scratch.resolve() / given.target)
    spent = campaign.run(given.seconds, given.seed)
    (cases, accepted, reached), kinds = campaign.counts, sorted(campaign.findings.iterdir())
    print(
        f"{given.target}: {cases} cases, {accepted} accepted, {reached} edges, {len(kinds)} kinds of finding "
        f"in {spent:.0f} CPU seconds (seed {given.seed})",
        *kinds,
        sep="\n",
    )
    return int(bool(kinds))


def replay(target, cases) -> int:
    from fuzz.targets import accepts

    with tempfile.TemporaryDirectory() as folder:
        list(target.seeds(Path(folder)))  # for the data files that a model may name
        for case in cases:
            print(case.name, "accepted" if accepts(target, case, Path(folder)) else "refused")
    return 0


if __name__ == "__main__":
    sys.exit(main())
