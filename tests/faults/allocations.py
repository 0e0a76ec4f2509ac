"""Refuse in turn each C++ allocation of some solves: python allocations.py LIBRARY PART_OF_PATH

LIBRARY is failing_new.cpp, compiled. Every refusal must end in MemoryError. Prints how many there were.
"""

import ctypes
import faulthandler
import os
import sys
import tempfile
from pathlib import Path

NEVER = 1 << 60


def solves(folder):
    from hard_models import random_program

    import karush
    from karush.engine.linalg import factor

    def model(*shape):
        (path := folder / "model.qps").write_text(random_program(*shape))
        return karush.read(path)

    linear, curved = model(14, 8, 3, 0), model(14, 6, 2, 2)
    first = karush.solve(curved, algorithm="qp")
    yield lambda: karush.solve(linear, algorithm="simplex", lu_pivoting="rook", scale_option=2)
    yield lambda: karush.solve(curved, algorithm="qp", qpsolver="cg")
    yield lambda: karush.solve(curved, algorithm="qp", start=first)
    yield lambda: karush.solve(curved, algorithm="sqp", hessian="limited-memory", max_iterations=1)
    yield lambda: karush.solve(curved, algorithm="interior", max_iterations=2)
    factor.MOST_FOR_COLUMNS = factor.WORTH_TWO_CORES = 0
    scattered = model(60, 0, 0, 1)
    yield lambda: karush.solve(scattered, algorithm="interior", max_iterations=1)
    hs071 = next(Path(__file__).parents[2].glob("problems/**/hs071.nl"))
    yield lambda: karush.solve(karush.read(hs071), max_iterations=1)


def main(library, modules):
    faulthandler.enable()
    sys.unraisablehook = lambda lost: (sys.__unraisablehook__(lost), os.abort())
    sys.path.append(str(Path(__file__).parents[1]))
    allocator = ctypes.CDLL(library, ctypes.RTLD_GLOBAL)  # before the kernels are loaded
    (ctypes.c_char * 100).in_dll(allocator, "modules").value = modules.encode()
    countdown, refused = ctypes.c_long.in_dll(allocator, "countdown"), 0
    with tempfile.TemporaryDirectory() as folder:
        for solve in solves(Path(folder)):
            solve()
            for turn in range(1, NEVER):
                countdown.value = turn
                try:
                    solve()
                except MemoryError:
                    refused += 1
                    continue
                assert countdown.value > 0, f"the refusal of allocation {turn} went unnoticed"
                break
            countdown.value = 0
    print(refused)


if __name__ == "__main__":
    main(*sys.argv[1:])
