"""What the CUDA backend hands to a device, seen without nvcc, PyCUDA or a driver."""

from types import SimpleNamespace

import numpy as np

from hpvar._compute.backends.cuda.session import Session
from hpvar._compute.declarations import dtype
from hpvar._compute.inputs.book import BookPlan
from hpvar._compute.inputs.factors import FactorDistribution
from hpvar._compute.inputs.peak import PeakPlan

BASE = 2**40


def packed(given):
    """Return an input's struct, and the images that were copied to the device."""
    copies = []
    device = SimpleNamespace(
        allocate=lambda size: BASE, upload=lambda to, array, timings: copies.append(bytes(array))
    )
    struct = Session(device, "float32", None).pack(given)
    return np.frombuffer(struct.tobytes(), dtype(type(given).__name__, "float32"))[0], copies


def test_a_plans_arrays_cross_in_one_copy_and_it_points_into_that():
    factors = FactorDistribution(np.array([1.0, 2.0, 3.0]), np.ones((3, 1)))
    struct, (image,) = packed(BookPlan(factors, None))
    offsets = [
        struct["factors"][name] - BASE for name in ("moves", "ranges", "panels", "reflector")
    ]
    assert all(offset % 16 == 0 and 0 <= offset < len(image) for offset in offsets)
    moves = np.frombuffer(image, dtype("FactorMove", "float32"), 3, offsets[0])
    assert moves["mean"].tolist() == [1, 2, 3]
    assert struct["terms"] == struct["factors"]["student"] == 0


def test_a_plan_without_arrays_copies_nothing():
    struct, copies = packed(PeakPlan(passes=3))
    assert (struct["passes"], copies) == (3, [])
