"""The backends that the contract tests run on.

``backend`` and ``engine`` are each of them. ``compiled`` and ``kernels`` leave out the reference,
for the tests that have it as their standard. ``on_gpu`` is for what only a GPU does.
"""

import pytest

import hpvar as hv
from hpvar._base.timings import Timings
from hpvar._base.typing import PRECISIONS
from hpvar._compute.backends.base import Demand
from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.backends.reference import Reference
from hpvar._kernels.simulation import instruction_sets

CUDA = [
    pytest.param(hv.CUDA(precision=precision), id=f"cuda-{precision}", marks=pytest.mark.slow)
    for precision in PRECISIONS
]
COMPILED = [
    *(
        pytest.param(hv.CPU(isa=isa, precision=precision), id=f"cpu-{isa}-{precision}")
        for isa in instruction_sets()
        for precision in PRECISIONS
    ),
    *CUDA,
]
DEMAND = Demand(trials=2**16, cost=2**10)


@pytest.fixture(scope="module")
def _on_cuda(gpu):
    """In float64 a grid is one block, which takes every tile in turn, as large jobs need."""
    kernel = Session.kernel

    def narrowed(session, *names):
        found = kernel(session, *names)
        return found._replace(blocks=1) if session.precision == "float64" else found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Session, "kernel", narrowed)
        yield


def usable(request):
    if isinstance(request.param, hv.CUDA):
        request.getfixturevalue("_on_cuda")
    return request.param


@pytest.fixture(params=[pytest.param(Reference(), id="reference"), *COMPILED], scope="module")
def backend(request):
    return usable(request)


@pytest.fixture(params=COMPILED, scope="module")
def compiled(request):
    return usable(request)


@pytest.fixture(scope="module")
def engine(backend):
    with backend._open(DEMAND, Timings()) as opened:
        yield opened


@pytest.fixture(scope="module")
def kernels(compiled):
    with compiled._open(DEMAND, Timings()) as opened:
        yield opened


@pytest.fixture(params=CUDA, scope="module")
def on_gpu(request):
    with usable(request)._open(DEMAND, Timings()) as opened:
        yield opened
