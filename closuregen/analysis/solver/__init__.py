"""Zeros of a vector field, and the eigenvalues there. Nothing here knows what the variables mean."""

from dataclasses import replace

import numpy as np

from closuregen.analysis.solver.anderson import relax
from closuregen.analysis.solver.newton import newton
from closuregen.analysis.solver.problem import FAILED, RootProblem, Roots, Search
from closuregen.runtime.arrays import Array

__all__ = ["solve"]


def solve(problem: RootProblem, x: Array, search: Search) -> Roots:
    """A zero from each column of `x`: by Anderson's method if the problem has a Jacobi step, and else by Newton's."""
    if problem.objection:
        return Roots(x, np.full(x.shape[1], FAILED), problem.objection)
    if problem.anchor is None:
        problem = replace(problem, anchor=lambda _, members: x[:, members])
    return (relax if problem.jacobi else newton)(problem, x, search)
