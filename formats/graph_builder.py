"""A Graph put together from runs of nodes, with NumPy."""

from typing import NamedTuple

import numpy as np

from karush.engine.arrays import Indices, Reals, starts_of
from karush.engine.model.graph import Graph
from karush.formats.expression_parser import CODES
from karush.formats.limits import check_graph


class Run(NamedTuple):
    """Consecutive nodes. A single number stands for the same in each."""

    nodes: int
    operation: Indices | int
    start: Indices | int  # where each node's operands begin, and the last's end; or else the arity
    operand: Indices
    constant: Reals | float


class GraphBuilder:
    def __init__(self) -> None:
        self.nodes = self._operands = 0
        self._runs: list[Run] = []

    def copy(self) -> "GraphBuilder":
        other = GraphBuilder()
        other.nodes, other._operands, other._runs = self.nodes, self._operands, self._runs.copy()
        return other

    def variables(self, count: int) -> Indices:
        return self._append(Run(count, CODES["variable"], 0, np.empty(0, np.int64), 0.0))

    def constants(self, values: Reals) -> Indices:
        return self._append(Run(len(values), CODES["constant"], 0, np.empty(0, np.int64), values))

    def apply(self, code: int, *operands: Indices) -> Indices:
        """A node for each position in the operands, which broadcast."""
        columns = np.broadcast_arrays(*operands)
        self._check(len(columns[0]) * (len(columns) + 1))
        return self._append(Run(len(columns[0]), code, len(columns), np.column_stack(columns).ravel(), 0.0))

    def gather(self, code: int, operands: Indices, counts: Indices) -> Indices:
        """A node for each count, which takes the next so many operands."""
        return self._append(Run(len(counts), code, starts_of(counts), operands, 0.0))

    def extend(self, graph: Graph) -> None:
        """Its operands are numbered as in the whole."""
        operation, start, operand, constant = graph
        self._add(Run(len(operation), operation, start, operand, constant))

    def finish(self) -> Graph:
        operation, start = np.empty(self.nodes, np.int64), np.zeros(self.nodes + 1, np.int64)
        constant, at = np.empty(self.nodes), 0
        for run in self._runs:
            end = at + run.nodes
            operation[at:end], constant[at:end] = run.operation, run.constant
            own = run.start * np.arange(run.nodes + 1) if isinstance(run.start, int) else run.start
            np.add(own, start[at], out=start[at : end + 1])
            at = end
        operand = np.concatenate([np.empty(0, np.int64), *(run.operand for run in self._runs)])
        return Graph(operation, start, operand, constant)

    def _append(self, run: Run) -> Indices:
        self._add(run)
        return np.arange(self.nodes - run.nodes, self.nodes)

    def _add(self, run: Run) -> None:
        self._check(run.nodes + len(run.operand))
        self._runs.append(run)
        self.nodes += run.nodes
        self._operands += len(run.operand)

    def _check(self, more: int) -> None:
        check_graph(self.nodes + self._operands + more)
