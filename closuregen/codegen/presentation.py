"""A system's equations as a reader wants them: with sums over counts, and with the equations of single sites."""

from collections.abc import Iterable
from functools import cached_property

from closuregen.codegen import headings
from closuregen.equations.closed import Equations
from closuregen.equations.lines import Lines
from closuregen.equations.reduced import FixedVariables
from closuregen.graphs import Lattice
from closuregen.groundwork.lazy import LazyList
from closuregen.hierarchies.patches.directions import symmetries_of
from closuregen.hierarchies.patches.spaces import LatticeSpace
from closuregen.hierarchies.patches.tree_regions import PairRegion, TreeRegion
from closuregen.hierarchies.patterns.general_balances import GeneralBalances, has_general_form
from closuregen.hierarchies.patterns.orders import Orders
from closuregen.hierarchies.patterns.rate_functions import has_summed_form
from closuregen.hierarchies.patterns.tree_balances import TreeBalances
from closuregen.hierarchies.symbolic.notation import Notation
from closuregen.hierarchies.symbolic.pictures import SITE, Picture
from closuregen.hierarchies.symbolic.quantities import Balance, Quantity


def general_balances(system: Equations) -> GeneralBalances | None:
    """What writes each family of a system once, if that can be done."""
    if system.tree_sites and not (system.reduced or system.time_step) and has_general_form(system.model):
        return GeneralBalances(system.model, system.problem.layer_degrees, system.tree_sites)
    return None


class Presentation:
    """The chosen equations of a system. Whatever else a notation needs is built when it is asked for.

    Attributes
    ----------
    excerpt
        A sentence, if they are not all.
    is_summed
        Whether they come from `TreeBalances`, and so have one sum for each nonlinear rate.
    general
        If they have one equation for each family of states, what made them.
    sums
        If they come from the equation of any configuration, that. It `may_sum` only where the notation can follow.
    """

    def __init__(self, system: Equations, equations: Iterable[int] | None, may_sum: bool = True) -> None:
        self.system, self._full = system, system.full
        self._fixed = FixedVariables(system.full.unknowns, system.reduction.laws if system.reduction else ())
        region = system.region
        self.general = general_balances(system) if equations is None else None
        is_tree = system.factorises and isinstance(region, TreeRegion)
        self.is_summed = is_tree and has_summed_form(system.model) and not self.general
        self.sums = None
        if may_sum and system.general and not (self.general or self.is_summed or system.reduced):
            is_wanted = equations is None if system.time_step else system.model.nonlinear_reactions
            self.sums = found if is_wanted and (found := system.general()).is_shorter else None
        if self.sums and system.time_step:
            self.balances, self.excerpt = [self.sums.balance], "One equation stands for all configurations."
        elif self.sums:
            self.balances, self.excerpt = headings.chosen_balances(self.sums.balances, equations)
        elif self.general:
            self.balances, self.excerpt = headings.chosen_balances(self.general.balances(), None)
        elif self.is_summed:
            balances = LazyList(len(system.variables), self._summed)
            self.balances, self.excerpt = headings.chosen_balances(balances, equations)
        else:
            self.balances, self.excerpt = headings.shown_balances(system, equations)
        is_led_by_sites = system.has_families or len(self._full.unknowns[0].pattern) <= 1
        self._adds_sites = (
            equations is None and bool(self.balances) and not (is_led_by_sites or self.general or self.sums)
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on the variables, less those on patterns that the sums replace."""
        if not ((self.is_summed or self.sums) and self.system.region):
            return self.system.notation
        return self.system.region.notes + self.system.notation[len(self._full.notation) :]

    @property
    def sites_are_closed(self) -> bool:
        """Whether the closed equations imply those of `sites`. Other closures break the sums that give a density."""
        on_triangles = [reaction for reaction in self.system.model.reactions if reaction.is_triangle]
        return self.is_summed and not any(len(each.changing) > 1 or each.counts_far for each in on_triangles)

    @cached_property
    def densities(self) -> list[Quantity]:
        """The density of each state, where that is no variable. It is defined by them if they are few."""
        system, form = self._full, self._full.form
        if not self._adds_sites:
            return []
        if isinstance(system.region, PairRegion):
            found = [self._tree.table.marginal({0: state}) for state in range(len(system.states))]
        else:
            is_short = len(system.variables) <= headings.SHOWN_WHOLE
            sums = form.densities if isinstance(form, Lines) and is_short else [None] * len(system.states)
            notation = Notation(system.states)
            found = [
                Quantity(f"p_{code}", Picture(tex, shape=SITE).label, definition=total)
                for code, tex, total in zip(notation.codes, notation.tex, sums, strict=True)
            ]
        return list(self._fixed(found))

    @cached_property
    def sites(self) -> list[Balance]:
        """The exact equation of each of the `densities`, if it can be written briefly."""
        system, model = self.system, self.system.model
        if not self.densities or system.time_step is not None or not has_summed_form(model):
            return []
        is_near = not any(reaction.size > 2 or reaction.counts_far for reaction in model.reactions)
        states = range(len(model.states))
        if isinstance(system.region, TreeRegion) or (
            is_near and system.problem.has_equal_degrees and not system.problem.tells_bonds_apart
        ):
            found = [self._tree.balance((state,)) for state in states]
        elif isinstance(system.graph, Lattice) and len(system.graph.sites) == 1 and not model.nonlinear_reactions:
            orders = Orders(model, LatticeSpace(system.graph, symmetries_of(model, system.graph)), 1)
            found = list(map(orders.balance, states))
        else:
            return []
        if isinstance(system.region, PairRegion):
            found = list(map(self._fixed.in_balance, found))
            return found if self.sites_are_closed else [Balance(each.variable, each.exact) for each in found]
        own = {each.variable: density for each, density in zip(found, self.densities, strict=True)}
        return [Balance(own[each.variable], each.exact.xreplace(own)) for each in found]

    @cached_property
    def _tree(self) -> TreeBalances:
        region = self.system.region
        if not isinstance(region, TreeRegion) or len(region.sites) > 2:
            region = PairRegion(self.system.problem.degree)
        return TreeBalances(self.system.model, region)

    def _summed(self, index: int) -> Balance:
        table = self._tree.table
        return self._fixed.in_balance(
            self._tree.balance(table.configurations[table.names.index(self.system.variables[index])])
        )
