"""The stages of nested exposure on a GPU."""

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.batches import batches
from hpvar._compute.backends.cuda.device import THREADS
from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.backends.cuda.trials import Launch
from hpvar._compute.inputs import systems
from hpvar._compute.inputs.nodes import NodePlan, NodeStates


def node_sums(session: Session, plan: NodePlan, nodes: NodeStates) -> FloatArray:
    """Sum the discounted cash of each node's inner paths."""
    with session.stage():
        count, kernel = len(nodes.marks), session.kernel("nodes", "node_sums_{}")
        arguments = [session.stream(plan.stream), session.pack(plan), session.pack(nodes)]
        job = Launch(session, kernel, arguments, plan.stream, plan.cost)
        return np.asarray(job.with_scratch(plan.rows, count).to_host(range(count), 1)[0])


def solve(session: Session, matrices: FloatArray, targets: FloatArray, solver: str) -> FloatArray:
    """Solve small systems, in chunks that fit the device."""
    count, n = targets.shape
    out, rows = np.empty((count, n + 1)), systems.scratch_rows(n)
    with session.stage():
        kernel, capacity = session.kernel("solve", "solve"), session.capacity(16 * rows, count)
        blocks = min(-(-capacity // THREADS), kernel.blocks)
        scratch = session.allocate(8 * rows * blocks * THREADS)
        *inputs, output = (
            session.allocate(capacity * a[0].nbytes) for a in (matrices, targets, out)
        )
        for batch in batches(range(count), unit=1, first=capacity, most=capacity):
            own = slice(batch.start, batch.stop)
            given = map(session.upload, (matrices[own], targets[own]), inputs)
            job = n, systems.SOLVERS.index(solver), *given, len(batch), scratch, output
            session.launch(kernel, blocks, *job)
            session.download(output, out[own])
    return out
