"""A cluster's equation for any configuration, in which sums over the surroundings stay sums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import sympy

from closuregen.hierarchies.symbolic.quantities import Balance


@dataclass(frozen=True)
class General:
    """What a paper prints of a large cluster.

    Attributes
    ----------
    balance, sentence
        The one equation, and in LaTeX how to read it.
    transitions
        The members that it stands on, which are defined as functions of the states of the sites.
    cases
        The values of any function that has no one definition.
    balances
        Each variable's own equation in terms of the `transitions`; in discrete time there are none.
    is_shorter
        Whether it is shorter than the equations that list each neighbourhood.
    """

    balance: Balance
    sentence: str
    transitions: Sequence[sympy.Expr]
    cases: Mapping[sympy.Expr, sympy.Expr] = field(default_factory=dict)
    balances: Sequence[Balance] = ()
    is_shorter: bool = True
