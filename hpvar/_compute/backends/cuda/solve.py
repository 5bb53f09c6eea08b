"""Batches of small systems on a GPU."""

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.cuda.device import THREADS, WARP
from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.declarations import CONSTANTS
from hpvar._compute.inputs import systems

_SHARED_BYTES = 48 * 2**10  # what a block may have on every card
_SWEEPS = 4  # roughly the work of the slowest solver, in normals drawn, over n³


def solve(session: Session, matrices: FloatArray, targets: FloatArray, solver: str) -> FloatArray:
    """Solve each in a thread if it is small, and otherwise in a warp. Chunks fit the device."""
    count, n = targets.shape
    out = np.empty((count, n + 1))
    with session.stage():
        capacity = session.capacity(16 * (n + 1) ** 2, count)
        *inputs, output = (
            session.allocate(capacity * a[0].nbytes) for a in (matrices, targets, out)
        )
        if n <= CONSTANTS["SMALL_SYSTEM"]:
            kernel, in_block, scratch = session.kernel("solve", "solve_small"), THREADS, []
        else:
            size = 8 * systems.scratch_rows(n, pitch=n | 1)  # as in cuda/one_warp.cuh
            in_block = min(max(_SHARED_BYTES // size, 1), THREADS // WARP)
            kernel = session.kernel("solve", "solve_large")._replace(threads=in_block * WARP)
            if size <= _SHARED_BYTES:
                kernel, scratch = kernel._replace(shared=in_block * size), [0]
            else:
                scratch = [session.allocate(min(kernel.blocks, count) * size)]
        sizes = {"per_block": in_block, "most": capacity}
        for batch in session.launches(
            range(count), kernel, _SWEEPS * n**3, precision="float64", **sizes
        ):
            own = slice(batch.start, batch.stop)
            given = map(session.upload, (matrices[own], targets[own]), inputs)
            job = n, systems.SOLVERS.index(solver), *given, len(batch), output, *scratch
            session.launch(kernel, -(-len(batch) // in_block), *job)
            session.download(output, out[own])
    return out
