"""The stages of a delta-gamma preparation on a GPU."""

from functools import partial

import numpy as np

from hpvar._base.caching import cached_property
from hpvar._base.typing import FloatArray
from hpvar._compute.backends.cuda.matrices import Matrices, transposed
from hpvar._compute.backends.cuda.operators import (
    DeviceDenseRoot,
    DeviceGamma,
    DeviceLowRankRoot,
    DeviceRoot,
)
from hpvar._compute.linalg.lapack import Lapack
from hpvar._compute.linalg.operators import Curvature, LowRankRoot, WorkedOut
from hpvar._compute.linalg.products import PANEL, Products, empty_bordered
from hpvar._compute.linalg.root import factorise
from hpvar._compute.resident import DeviceArray

_SPARE_BYTES = 2**27  # for the slices of a product
_SHIFT = 1e-12  # of a Gram matrix's diagonal: more than its rounding
_NEARLY_ORTHOGONAL = 0.5  # the norm of the cosines between columns, from which one pass is enough
_MOST_PASSES = 8


def bytes_needed(curvature: Curvature) -> int:
    """Return the memory for a loss's operators, and for the blocks of a first reduction."""
    root, gamma, n = curvature.root, curvature.gamma, curvature.factors
    common = root.loadings.shape[1] if isinstance(root, LowRankRoot) else 0
    numbers = (2 * n + common) * common if common else n * n
    if gamma is not None:
        numbers += gamma.size if isinstance(gamma, np.ndarray) else 3 * gamma.nnz
    return 8 * (numbers + 4 * PANEL * (n + common)) + _SPARE_BYTES


class DeviceProducts(Products[DeviceArray]):
    """The matrices cross on first use. `threads` serve a covariance that needs pivoting."""

    def __init__(
        self, matrices: Matrices, curvature: Curvature, lapack: Lapack, threads: int
    ) -> None:
        self.lapack, self.kept = lapack, WorkedOut()
        self._matrices, self._curvature, self._threads = matrices, curvature, threads

    @cached_property
    def _root(self) -> DeviceRoot:
        matrices, root, given = self._matrices, self._curvature.root, self._curvature.gamma
        gamma = None if given is None else DeviceGamma(matrices, given)
        if isinstance(root, LowRankRoot):
            return DeviceLowRankRoot(matrices, gamma, root)
        pivoted = partial(factorise, root, self.lapack, self._threads)
        return DeviceDenseRoot(matrices, gamma, root, pivoted)

    def describe(self) -> dict[str, object]:
        """Return the facts about these stages that a result records."""
        return {"prepared_on": "device"}

    def free_bytes(self) -> float:
        """Return the memory that is left for blocks."""
        return self._matrices.free_bytes()

    def factorise(self) -> int:
        """Find F unless it is known, which tests the covariance. Return its number of columns."""
        return self._root.dimension

    def written_out(self, delta: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        """Return ``Fᵀ delta``, and ``Fᵀ gamma F`` within a border. Only its lower part crosses."""
        if self._curvature.gamma is None:
            return self.linear(delta), None
        bordered = empty_bordered(self._root.dimension)
        for start, panel in self._root.panels():
            bordered[1 + start :, 1 + start :][:, : panel.shape[1]] = self.get(self.put(panel))
        return self.linear(delta), bordered

    def put(self, array: FloatArray | DeviceArray, room: int = 0) -> DeviceArray:
        """Return a new block with an array's or a block's columns, and `room` for as many more."""
        rows, columns = array.shape
        block = self._matrices.empty(rows, columns + room)
        if isinstance(array, DeviceArray):
            self._matrices.scale(array, block[:, :columns])
        else:
            self._matrices.write(array, block[:, :columns])
        return block

    def get(self, block: DeviceArray) -> FloatArray:
        """Return a copy of a block."""
        return np.asarray(transposed(block)).T

    def columns(self, block: DeviceArray, start: int, stop: int) -> DeviceArray:
        """Return a view of some columns."""
        return block[:, start:stop]

    def linear(self, delta: FloatArray) -> FloatArray:
        """Return ``Fᵀ delta``."""
        return self.get(self._root.transposed_times(self.put(delta[:, np.newaxis])))[:, 0]

    def times(self, block: DeviceArray, unit: float) -> DeviceArray:
        """Return ``A @ block / unit``."""
        root = self._root
        return root.transposed_times(root.gamma.times(root.times(block)), -0.5 / unit)

    def trace(self) -> float:
        """Return the trace of A."""
        return -0.5 * self._root.trace()

    def norm(self) -> float:
        """Return the Frobenius norm of A."""
        return 0.5 * self._root.norm()

    def largest(self, block: DeviceArray) -> float:
        """Return the largest magnitude in a block."""
        return self._matrices.largest(block)

    def inner(self, one: DeviceArray, other: DeviceArray) -> FloatArray:
        """Return ``one.T @ other``."""
        return self.get(self._matrices.multiply(transposed(one), other))

    def paired(self, one: DeviceArray, other: DeviceArray) -> FloatArray:
        """Return the diagonal of that."""
        return self._matrices.paired(one, other)

    def scale(self, block: DeviceArray, by: float, plus: DeviceArray | None = None) -> None:
        """Multiply a block by a number, and add any other to it."""
        self._matrices.scale(block, block, by, plus=plus)

    def subtract(self, block: DeviceArray, basis: DeviceArray, weights: FloatArray) -> None:
        """Take ``basis @ weights`` off `block`."""
        self._matrices.multiply(basis, self.put(weights), block, by=-1.0, adding=True)

    def orthonormalise(self, block: DeviceArray) -> None:
        """Overwrite a block by the Q of its QR factorisation, with R from its Gram matrix.

        That loses the square of the condition number, so it is repeated. A shift keeps R in
        existence meanwhile, and each pass gains six digits: this is shifted Cholesky QR.
        """
        identity = np.eye(width := block.shape[1])
        for _ in range(_MOST_PASSES):
            gram = self.inner(block, block)
            lengths = np.sqrt(gram.diagonal())
            cosines = gram / lengths / lengths[:, np.newaxis]
            is_last = np.sqrt(np.square(cosines - identity).sum()) < _NEARLY_ORTHOGONAL
            factor = np.asfortranarray(cosines + (0.0 if is_last else _SHIFT) * identity)
            self.lapack.call_with_info("dpotrf", "L", width, factor)
            self._matrices.divide(block, self.put(lengths[:, np.newaxis] * factor))
            if is_last:
                return
        raise ArithmeticError("A block of the Krylov space could not be made orthonormal.")

    def _draw(self, generator: np.random.Generator, out: DeviceArray) -> None:
        self._matrices.write(generator.standard_normal(out.shape[::-1]).T, out)
