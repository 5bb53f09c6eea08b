"""The engines that the contract tests run on."""

import pytest

import hpvar as hv
from hpvar._base.timings import Timings
from hpvar._compute.backends.base import Demand
from hpvar._compute.backends.reference import Reference
from hpvar._kernels.simulation import instruction_sets

PRECISIONS = ("float32", "float64")
BACKENDS = {
    "reference": Reference(),
    **{
        f"cpu-{isa}-{precision}": hv.CPU(isa=isa, precision=precision)
        for isa in instruction_sets()
        for precision in PRECISIONS
    },
    **{f"cuda-{precision}": hv.CUDA(precision=precision) for precision in PRECISIONS},
}


@pytest.fixture(params=BACKENDS, scope="module")
def backend(request):
    if isinstance(BACKENDS[request.param], hv.CUDA):
        request.getfixturevalue("gpu")
    return BACKENDS[request.param]


@pytest.fixture(scope="module")
def engine(backend):
    with backend._open(Demand(trials=2**16, cost=2**10), Timings()) as opened:
        yield opened
