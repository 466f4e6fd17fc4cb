"""Closures: one file for each family, behind one small protocol. `clusters/` has what those of clusters share."""

from closuregen.closures.cluster import Cluster, MeanField, Pair
from closuregen.closures.corrected_pairs import Keeling, VanBaalen
from closuregen.closures.counted_pairs import PoissonPair
from closuregen.closures.counts import Binomial, CountMaster
from closuregen.closures.degrees import DegreeMeanField, HeterogeneousPairwise
from closuregen.closures.effective_degree import EffectiveDegree
from closuregen.closures.layers import CompactPairwise
from closuregen.closures.long_range import LongRange
from closuregen.closures.maxent import MaxEnt
from closuregen.closures.nodes import NodeMeanField, NodePair
from closuregen.closures.protocol import Closure
from closuregen.closures.registry import register_closure
from closuregen.closures.scaling import maximum_entropy
from closuregen.closures.triangles import Kirkwood, MaxEntTriangle

__all__ = [
    "Binomial",
    "Closure",
    "Cluster",
    "CompactPairwise",
    "CountMaster",
    "DegreeMeanField",
    "EffectiveDegree",
    "HeterogeneousPairwise",
    "Keeling",
    "Kirkwood",
    "LongRange",
    "MaxEnt",
    "MaxEntTriangle",
    "MeanField",
    "NodeMeanField",
    "NodePair",
    "Pair",
    "PoissonPair",
    "VanBaalen",
    "maximum_entropy",
    "register_closure",
]
