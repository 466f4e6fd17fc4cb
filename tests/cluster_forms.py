"""A cluster in lines, tables or compiled loops, whatever its size."""

import warnings

import pytest

import closuregen as cg
from closuregen.closures.clusters import closed_cluster


def in_form(model, graph, shape, **limits):
    """The cluster under other values of the limits that choose its form."""
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ClosuregenWarning)
        for name, value in limits.items():
            patch.setattr(closed_cluster, name, value)
        return cg.derive(model, graph, cg.Cluster(shape))
