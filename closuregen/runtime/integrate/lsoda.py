"""SciPy's LSODA, made safe to call many times and from several threads."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import scipy
from numpy.lib import NumpyVersion
from scipy.integrate import LSODA

# Before SciPy 1.17, LSODA keeps its state in Fortran's common blocks, so only one run may go on at a time.
_IS_REENTRANT = NumpyVersion(scipy.__version__) >= "1.17.0"
_ONE_AT_A_TIME: AbstractContextManager = nullcontext() if _IS_REENTRANT else threading.RLock()


@contextmanager
def lsoda(*problem: Any, **options: Any) -> Iterator[LSODA]:
    """A solver for the length of the block."""
    with _ONE_AT_A_TIME:
        solver = LSODA(*problem, **options)
        try:
            yield solver
        finally:
            # SciPy 1.17 and 1.18 never release the work arrays, so their contents are freed here.
            integrator = solver._lsoda_solver._integrator
            for array in (integrator.rwork, integrator.iwork):
                array.resize(0, refcheck=False)
