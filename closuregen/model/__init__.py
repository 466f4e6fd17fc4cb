"""Models: states, reactions, their text format and the built-in ones."""

from closuregen.model.edge_rules import EdgeRule
from closuregen.model.model import Model, ModelLike, as_model, builtin_models
from closuregen.model.rates import evaluate, rate_at
from closuregen.model.reactions import Reaction
from closuregen.model.symbols import DEGREE, Dependence, neighbours

__all__ = [
    "DEGREE",
    "Dependence",
    "EdgeRule",
    "Model",
    "ModelLike",
    "Reaction",
    "as_model",
    "builtin_models",
    "evaluate",
    "neighbours",
    "rate_at",
]
