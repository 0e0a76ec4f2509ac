"""Seeded models whose factors fill in."""

import numpy as np


def random_program(variables, rows, per_column, couplings, is_free=False):
    """As QPS text. The first `rows` variables are free; each has about `couplings` neighbours before it."""
    rng = np.random.default_rng(0)
    lines = ["NAME random", "ROWS", " N cost", *(f" E r{i}" for i in range(rows)), "COLUMNS"]
    for j in range(variables):
        lines.append(f" x{j} cost {rng.normal():.3f}")
        for i in sorted({j % rows, *rng.integers(0, rows, per_column).tolist()}) if rows else ():
            lines.append(f" x{j} r{i} {rng.uniform(0.5, 2):.3f}")
    lines += ["RHS", *(f" rhs r{i} 1" for i in range(rows)), "BOUNDS"]
    lines += [f" FR b x{j}" if is_free or j < rows else f" UP b x{j} 9" for j in range(variables)]
    lines += ["QUADOBJ"] * bool(couplings)
    for j in range(variables if couplings else 0):
        neighbours = sorted(set(rng.integers(0, j, couplings).tolist())) if j else ()
        lines += [f" x{j} x{j} 30", *(f" x{j} x{i} {rng.normal():.3f}" for i in neighbours)]
    return "\n".join([*lines, "ENDATA", ""])


def random_symmetric(size, couplings):
    """The rows, columns and values of a lower triangle that is positive definite."""
    rng = np.random.default_rng(0)
    row = np.tile(np.arange(size), 1 + couplings)
    column = np.append(np.arange(size), (row[size:] + rng.integers(1, size, size * couplings)) % size)
    return row, column, np.where(row == column, 10.0 * couplings, rng.uniform(-1, 1, len(row)))
