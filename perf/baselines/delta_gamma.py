"""Delta-gamma Monte Carlo by MKL, by NumPy and SciPy, and as Zhang, Man and Lim describe it."""

import ctypes
import warnings
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from hpvar._base.typing import FloatArray
from hpvar._compute.backends import threads
from hpvar._compute.linalg.mkl import Mkl

from ..problems import Sensitivities
from . import vsl
from .threaded import on_pinned_threads
from .vsl import Floats

Threading = Literal["pinned", "unpinned", "MKL's own"]

_BLOCK = 2**17  # normals at a time: half a megabyte, which stays in the second-level cache


class Eigenform(NamedTuple):
    """``loss = Σ (linear·h + quadratic·h²)``, with h in the basis of `vectors`."""

    linear: Floats
    quadratic: Floats
    vectors: NDArray[Any]

    def losses(self, z: Floats) -> Floats:
        """Return the loss of each row of normals, which are overwritten."""
        return np.asarray(z @ self.linear + np.square(z, out=z) @ self.quadratic)


def _eigenform(b: NDArray[Any], values: NDArray[Any], vectors: NDArray[Any]) -> Eigenform:
    return Eigenform(-(b @ vectors).astype(np.float32), (-values / 2).astype(np.float32), vectors)


def _in_blocks(form: Eigenform, draw: Callable[[Floats], object], out: FloatArray) -> None:
    z = np.empty((_BLOCK // len(form.linear) + 1, len(form.linear)), dtype=np.float32)
    for start in range(0, len(out), len(z)):
        block = z[: len(out) - start]
        draw(block)
        out[start : start + len(block)] = form.losses(block)


def _threaded(fill: Callable[[int, FloatArray], None], trials: int, form: Eigenform) -> FloatArray:
    with threadpool_limits(1, user_api="blas"):
        return on_pinned_threads(fill, trials, 4 * len(form.linear))


def mkl_prepare(
    mkl: Mkl, problem: Sensitivities, dtype: type[np.floating] = np.float64
) -> Eigenform:
    """Run ``potrf``, ``sygst`` and ``syevd``."""
    n, prefix = len(problem.delta), "d" if dtype is np.float64 else "s"
    root, matrix = (np.array(a.T, dtype, order="F") for a in (problem.covariance, problem.gamma))
    b, values = np.array(problem.delta, dtype), np.empty(n, dtype)
    work, indices = np.empty(3 * n * n + 6 * n + 1, dtype), np.empty(5 * n + 3, mkl.integer)
    with mkl.threads(threads.default_count()):
        mkl.call_with_info(f"{prefix}potrf", "L", n, root)
        mkl.call_with_info(f"{prefix}sygst", 2, "L", n, matrix, root)
        mkl.call(f"{prefix}trmv", "L", "T", "N", n, root, b, 1)
        spaces = (work, len(work), indices, len(indices))
        mkl.call_with_info(f"{prefix}syevd", "V", "L", n, matrix, values, *spaces)
    return _eigenform(b, values, matrix)


def mkl_simulate(
    mkl: Mkl,
    form: Eigenform,
    trials: int,
    generator: int | None = None,
    seed: int = 0,
    method: int = vsl.INVERSE_NORMAL,
) -> FloatArray:
    """Simulate the diagonal form in float32, on Sobol points unless `generator` names another."""

    def fill(first: int, out: FloatArray) -> None:
        if generator is None:
            opened = vsl.sobol_stream(mkl, len(form.linear), first)
        else:
            opened = vsl.random_stream(mkl, generator, seed, first)
        with mkl.threads(1), opened as stream:
            vsl.diagonal_losses(mkl, stream, form.linear, form.quadratic, out, method)

    return on_pinned_threads(fill, trials, 4 * len(form.linear))


def paper_simulate(mkl: Mkl, form: Eigenform, trials: int, threading: Threading) -> FloatArray:
    """Run the loop of Algorithm 1, which rotates each trial's normals by the eigenvectors."""
    n, column_major, transpose = len(form.linear), 102, 112
    one, zero = ctypes.c_float(1), ctypes.c_float(0)

    def fill(first: int, out: FloatArray) -> None:
        z, h = np.empty((2, n), dtype=np.float32)
        u_, z_, h_ = (ctypes.c_void_p(array.ctypes.data) for array in (form.vectors, z, h))
        with (
            mkl.threads(threads.default_count() if threading == "MKL's own" else 1),
            vsl.sobol_stream(mkl, n, first) as stream,
        ):
            for trial in range(len(out)):
                vsl.draw(mkl, stream, vsl.BOX_MULLER, z)
                mkl.library.cblas_sgemv(
                    column_major, transpose, n, n, one, u_, n, z_, 1, zero, h_, 1
                )
                out[trial] = form.losses(h)

    if threading != "MKL's own":
        return on_pinned_threads(fill, trials, n * n // 8, pin=threading == "pinned")
    losses = np.empty(trials)
    fill(0, losses)
    return losses


def scipy_prepare(problem: Sensitivities) -> Eigenform:
    """Run the same three steps through SciPy."""
    root = linalg.cholesky(problem.covariance.T, lower=True, check_finite=False)
    matrix = linalg.lapack.dsygst(problem.gamma.T, root, itype=2, lower=1)[0]
    values, vectors = linalg.eigh(matrix, driver="evd", overwrite_a=True, check_finite=False)
    return _eigenform(problem.delta @ root, values, vectors)


def scipy_simulate(form: Eigenform, trials: int) -> FloatArray:
    """Simulate the diagonal form with SciPy's Sobol points and ``ndtri``, on threads."""

    def fill(first: int, out: FloatArray) -> None:
        engine = qmc.Sobol(len(form.linear), seed=first)

        def draw(z: Floats) -> None:
            special.ndtri(engine.random(len(z)) + 2.0**-31, out=z)  # never an exact zero

        _in_blocks(form, draw, out)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        return _threaded(fill, trials, form)


def numpy_simulate(form: Eigenform, trials: int) -> FloatArray:
    """Simulate the diagonal form with NumPy's fastest pseudo-random normals, on threads."""

    def fill(first: int, out: FloatArray) -> None:
        rng = np.random.Generator(np.random.SFC64(first))
        _in_blocks(form, lambda z: rng.standard_normal(out=z, dtype=np.float32), out)

    return _threaded(fill, trials, form)
