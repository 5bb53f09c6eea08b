"""Inner paths from the nodes of outer ones, on a GPU."""

from typing import Any

import numpy as np

from hpvar._base import progress
from hpvar._compute.backends.batches import cut
from hpvar._compute.backends.cuda.device import THREADS
from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.declarations import CONSTANTS
from hpvar._compute.inputs.nodes import RUN, NodePlan, OuterNodes
from hpvar._compute.resident import DeviceArray

# A node's inner paths are cut into slices. A change to these changes the last bits of their sum.
_FEWEST_SLICES, _USUAL_LENGTH, _MOST_SLICES = 16, 64, 1024
_MOST_NODES = 2**16  # in a group


def _layout(plan: NodePlan) -> dict[str, int]:
    """Return the slices of the inner paths, and the rows of ``NodeColumn`` in ``nodes.cu``."""
    paths, factors = len(plan.inner), plan.paths.factors
    length = max(min(paths // _FEWEST_SLICES, _USUAL_LENGTH), -(-paths // _MOST_SLICES))
    slices, sums = -(-paths // length), CONSTANTS["NODE_SUMS"] if plan.exercises else 1
    motions = paths * (factors + 2) if plan.exercises else slices * factors
    rows = len(plan.paths.weights) + 2 + CONSTANTS["NODE_TERMS"] + slices * sums + motions
    return {"slices": slices, "slice_length": length, "sums_in_slice": sums, "rows": rows}


def add_node_sums(
    session: Session, plan: NodePlan, nodes: OuterNodes, weight: float, into: DeviceArray
) -> None:
    """Add to a row the weighted sum of each node's cash, in groups of nodes that fit the device."""
    layout = _layout(plan)
    with session.stage():
        logs = session.resident(nodes.logs)
        state = [None] * 2 if nodes.state is None else session.resident(nodes.state)
        fields = {"logs": logs.address, "stride": logs.steps[0], "assets": nodes.assets}
        outer = session.struct("OuterNodes", fields | {"marks": state[0], "alive": state[1]})
        job = session.pack(plan)

        run_bytes = RUN * layout["rows"] * np.dtype(session.precision).itemsize
        runs = max(
            min(session.room() // (2 * run_bytes), -(-min(len(into), _MOST_NODES) // RUN)), 1
        )
        scratch = session.allocate(runs * run_bytes)
        places, wanted = session.allocate(4 * runs * RUN), session.allocate(4 * runs)
        layout |= {"scratch": scratch, "places": places, "wanted": wanted}
        for some in cut(range(len(into)), runs * RUN):
            session.device.zero(scratch, runs * run_bytes)
            group = session.struct("NodeGroup", layout | {"first": some.start, "count": len(some)})
            with progress.part("simulate", some.start, len(into), len(some)):
                _Group(session, plan, layout, len(some), job, group).add(outer, weight, into)


class _Group:
    """The launches that value one group of nodes."""

    def __init__(
        self, session: Session, plan: NodePlan, layout: dict[str, int], nodes: int, *structs: Any
    ) -> None:
        self._session, self._plan, self._structs = session, plan, structs
        self._tiles = -(-nodes // THREADS)
        self._work = range(self._tiles * layout["slices"])
        self._cost = THREADS * layout["slice_length"] * plan.paths.cost

    def add(self, outer: np.void, weight: float, into: DeviceArray) -> None:
        dates = len(self._plan.paths.times)
        self._by_node("start_nodes", outer)
        if not self._plan.exercises:
            self._by_slice("follow_nodes", self._cost)
        for done in range(dates + 1) if self._plan.exercises else ():
            with progress.part("simulate", done, dates + 1):
                self._by_slice("step_nodes", self._cost // dates, dates - 1 - done)
            if 0 < done < dates:
                self._by_node("fit_nodes")
        self._by_node("add_nodes", float(weight), into)

    def _by_node(self, name: str, *arguments: Any) -> None:
        kernel = self._session.kernel("nodes", name + "_{}")
        self._session.launch(kernel, self._tiles, *self._structs, *arguments)

    def _by_slice(self, name: str, cost: int, *arguments: Any) -> None:
        session, kernel = self._session, self._session.kernel("nodes", name + "_{}")
        job = *self._structs, session.stream(self._plan.stream), *arguments
        for some in session.launches(self._work, kernel, cost):
            session.launch(kernel, len(some), *job, some.start, some.stop)
