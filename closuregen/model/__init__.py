"""Models: states, reactions, their text format and the built-in ones."""

from closuregen.model.model import Model, ModelLike, as_model, builtin_models
from closuregen.model.rates import DEGREE, Dependence, evaluate, neighbours, rate_at
from closuregen.model.reactions import Reaction, on_sites_and_edges

__all__ = [
    "DEGREE",
    "Dependence",
    "Model",
    "ModelLike",
    "Reaction",
    "as_model",
    "builtin_models",
    "evaluate",
    "neighbours",
    "on_sites_and_edges",
    "rate_at",
]
