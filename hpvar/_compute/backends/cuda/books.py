"""Moves and revaluation on a GPU."""

import numpy as np

from hpvar._base.typing import FloatArray
from hpvar._compute.backends.cuda.session import Session, structure
from hpvar._compute.backends.cuda.trials import Launch
from hpvar._compute.inputs.book import FormulaPlan
from hpvar._compute.inputs.factors import FactorDistribution, scratch_rows
from hpvar._compute.sampling.stream import NO_STREAM, Stream


def launch(
    session: Session,
    stream: Stream,
    trials: int,
    model: FactorDistribution | None,
    plan: FormulaPlan | None,
    given: int = 0,
) -> Launch:
    """Set up the kernel of ``cuda/book.cu``. `given` is the address of moves, if no model is."""
    arrays = (model.packed, model.panels.astype(session.precision)) if model else (None, None)
    terms = plan.packed if plan else None
    addresses = [0 if array is None else session.upload(array) for array in (*arrays, terms)]
    job = structure("QQQqQQq", *addresses, len(plan.packed) if plan else 0, given, 0, 0)
    cost = sum(part.cost for part in (model, plan) if part)
    bare = Launch(
        session, session.kernel("book", "book_{}"), [session.stream(stream), job], stream, cost
    )
    return bare.with_scratch(scratch_rows(model), trials)


def revalue(session: Session, plan: FormulaPlan, moves: FloatArray) -> FloatArray:
    """Revalue on given moves, in chunks that fit the device."""
    out = np.empty((plan.rows, moves.shape[1]))
    with session.stage():
        capacity = session.capacity(16 * (len(moves) + plan.rows), moves.shape[1])
        given, result = (session.allocate(8 * len(array) * capacity) for array in (moves, out))
        job = launch(session, NO_STREAM, capacity, None, plan, given)
        for batch in job.batches(range(moves.shape[1]), capacity):
            session.upload(moves[:, batch.start : batch.stop], given)
            out[:, batch.start : batch.stop] = job.fetch(batch, result, plan.rows)
    return out
