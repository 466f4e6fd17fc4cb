"""Anderson's acceleration of a fixed-point iteration, as Walker and Ni (2011) state it."""

import numpy as np

from closuregen.runtime.arrays import Array

#: The steps that are mixed.
_DEPTH = 12
#: Products are summed in parts of this length, since a long sum in single precision would lose its small terms.
_PART = 8_192


class AndersonMixing:
    """Proposes each point from the last steps, as the mixture of them that leaves the least residual.

    >>> mixing, x = AndersonMixing(1), np.zeros(1)
    >>> for _ in range(2):
    ...     x = mixing.next(0.5 * x + 1, 1 - 0.5 * x)
    >>> x.round(4)
    array([2.])
    """

    def __init__(self, size: int) -> None:
        # Differences need few digits, since their errors vanish with them. That halves the memory and the time.
        self._images, self._residuals = np.empty((2, _DEPTH, size), dtype=np.float32)
        self._products = np.empty((_DEPTH, _DEPTH))
        self._last: tuple[Array, Array] | None = None
        self._count = 0

    def restart(self) -> None:
        """Forget the steps so far, since the map has changed."""
        self._last, self._count = None, 0

    def next(self, image: Array, residual: Array) -> Array:
        """The point to try after one whose `image` lies `residual` from it. Both arrays are kept."""
        last, self._last = self._last, (image, residual)
        if last is None:
            return image
        row, self._count = self._count % _DEPTH, self._count + 1
        used = min(self._count, _DEPTH)
        np.subtract(image, last[0], out=self._images[row], casting="same_kind")
        np.subtract(residual, last[1], out=self._residuals[row], casting="same_kind")
        products, wanted = np.zeros((2, used))
        for first in range(0, len(image), _PART):
            known = self._residuals[:used, first : first + _PART]
            products += known @ known[row]
            wanted += known @ residual[first : first + _PART].astype(np.float32)
        self._products[row, :used] = self._products[:used, row] = products
        lengths = np.sqrt(self._products.diagonal()[:used]) + 1e-300
        cosines = self._products[:used, :used] / np.outer(lengths, lengths) + 1e-6 * np.eye(used)
        weights = np.linalg.solve(cosines, wanted / lengths) / lengths
        return image - weights.astype(np.float32) @ self._images[:used]
