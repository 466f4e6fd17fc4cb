"""Sentences that define a notation, and each symbol of some equations that no equation defines."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import sympy

from closuregen.codegen.latex.model_section import listed, ranges
from closuregen.codegen.latex.notations import Brackets, Ecology, Probabilities
from closuregen.codegen.terms import is_coefficient
from closuregen.equations.closed import Equations
from closuregen.equations.families import Families
from closuregen.groundwork.inputs import GRAPH_SYMBOLS
from closuregen.hierarchies.patterns.general_balances import WHOLE
from closuregen.hierarchies.patterns.variable_states import Among
from closuregen.hierarchies.symbolic.families import Count, Family, Index, Is
from closuregen.hierarchies.symbolic.index_sets import Degrees
from closuregen.hierarchies.symbolic.pictures import Picture, picture_of
from closuregen.hierarchies.symbolic.quantities import Balance, MeanRate, Quantity, atoms_behind
from closuregen.hierarchies.symbolic.tex import prose
from closuregen.model import Dependence

_SHARE = "seen from a site at distance {}, the share of a site's other neighbours that lie at distance {}"
_GRAPH = dict(
    zip(
        (*GRAPH_SYMBOLS[:-1], "alpha_3", "gamma_4", "squares", "mean_degree"),
        (
            "the degree: the number of neighbours of each site",
            "the clustering coefficient: the share of the paths of two edges that a third edge closes",
            *(_SHARE.format(*distances) for distances in [(2, 1), (2, 2), (3, 2), (3, 3), (2, 3), (3, 4)]),
            "the share of the paths of two edges that are open, and lie in a square",
            "the mean degree",
        ),
        strict=True,
    )
)


def symbols_of(balances: Iterable[Balance]) -> set[sympy.Symbol]:
    """All that some equations, their rules and their abbreviations hold."""
    parts = [part for b in balances for part in (b.variable, b.exact, b.closed, *b.rules, *b.rules.values())]
    return atoms_behind(parts)


def convention(notation: Probabilities, degree: str, used: Collection[sympy.Symbol], by_degree: bool) -> Iterator[str]:
    """What the symbols of patterns mean. `degree` is the LaTeX of the graph's, and `used` is in probabilities."""
    site, edge, triple = (notation.tex(Picture(states)) for states in ("A", "AB", "ABC"))
    # Brackets write a triangle's formula out, and so have no symbol for it.
    pictures = _pictures([each for each in used if not isinstance(each, Quantity) or notation.split(each)[0] != 1])
    if notation.copies.of_motifs:
        yield from _motifs(notation, degree, _pictures(used), used)
        return
    if isinstance(notation, Brackets):
        yield from _counts(notation, degree, pictures, by_degree)
    elif isinstance(notation, Ecology):
        yield (
            f"${site}$ is the global density of state $A$: the share of all sites that have it. ${edge}$ is that "
            "of pairs: the probability that a site is $A$ and a given neighbour is $B$. That of a larger pattern is "
            r"written likewise. The local density $q_{B/A} = \rho_{AB}/\rho_A$ is the probability that a neighbour of "
            "an $A$ is $B$, and $q_{C/BA}$ that a further neighbour of the $B$ in a pair $BA$ is $C$. A local density "
            "is 0 where what is given never occurs."
        )
    else:
        yield (
            f"$P$ is the probability of a pattern: ${site}$ that a site is in state $A$, ${edge}$ that it is and a "
            f"given neighbour is $B$, and ${triple}$ that a path of two edges reads $A$, $B$, $C$."
        )
    if any(picture.given for picture in pictures) and type(notation) is Probabilities:
        yield f"${notation.tex(Picture('B', 'A'))}$ is the probability of $B$, given $A$. It is 0 if $P(A)$ is."
    if by_degree and type(notation) is not Probabilities:
        yield r"Any $P(x \mid y)$ that remains is the probability of $x$, given $y$."
    if any(picture.primes for picture in pictures):
        yield "Primes tell apart the ways in which one pattern is the cluster with some of its neighbours."
    if any(picture.mark == r"\triangle" for picture in pictures):
        marked = notation.tex(Picture("ABC", mark=r"\triangle"))
        yield f"${marked}$ is for three sites that form a triangle."
    if any(picture.accent == "tilde" for picture in pictures):
        yield "A tilde marks the closure's estimate."


def _motifs(
    notation: Probabilities, degree: str, pictures: Sequence[Picture], used: Collection[sympy.Symbol]
) -> Iterator[str]:
    nodes, site, edge, triple = notation.nodes.tex, *(notation.tex(Picture(each)) for each in ("A", "AB", "ABC"))
    count = f"the expected number of ways to lay it, node by node, on the network of ${nodes}$ nodes"
    if isinstance(notation, Brackets):
        yield (
            f"A pattern in square brackets is {count}, so $[AA]$ counts each edge twice. In code, the variables are "
            f"$P(A) = [A]/{nodes}$ and $P(AB) = [AB]/({nodes} {degree})$."
        )
    else:
        yield (
            f"${site}$ is the share of the nodes in state $A$. A larger pattern, such as the edge ${edge}$ or the path "
            f"${triple}$, is {count}, divided by ${nodes}$ and, for each of its edges, by ${degree}$."
        )
    if any(picture.given for picture in pictures) and not isinstance(notation, Brackets):
        given = notation.tex(Picture("B", "A"))
        yield f"So ${given}$ is the mean number of neighbours in $B$ of a node in $A$, over ${degree}$."
        if isinstance(notation, Ecology):
            yield r"Likewise $q_{C/BA} = \rho_{ABC}/\rho_{AB}$."
    marks = {
        "(": "Round brackets after a node hold a branch that leaves it.",
        "^": "Two nodes that are marked with the same letter are joined too.",
        r"\to": r"With $A \to C$, each way counts with the chance that the $A$, drawing a new neighbour from the nodes "
        "in $C$, gets this one.",
        r"\Rightarrow": r"With $A \Rightarrow C$, each way counts with the chance that the $A$, drawing a new "
        "neighbour from all nodes, gets this one.",
    }
    yield from (sentence for mark, sentence in marks.items() if any(mark in picture.tex for picture in pictures))
    if any(symbol.name.startswith("has_") and isinstance(symbol, Quantity) for symbol in used):
        yield "A comparison is 1 where it holds, and 0 elsewhere."
    yield "A quotient is 0 where its denominator is."


def _counts(notation: Brackets, degree: str, pictures: Sequence[Picture], by_degree: bool) -> Iterator[str]:
    nodes, copies = notation.nodes.tex, notation.copies
    if copies.degree is None:
        yield "A pattern in square brackets is its probability: the expected number of times that it occurs."
        return
    yield (
        "A pattern in square brackets is its expected count: its probability $P$, times the number of ways to lay it, "
        f"site by site, on a graph of ${nodes}$ nodes."
    )
    if copies.lattice and (copies.model.has_directions or copies.model.named_layers or copies.model.named_kinds):
        yield f"Those are its images under the symmetries that the model leaves: $[A] = {nodes} P(A)$."
    elif copies.tree:
        yield (
            f"So $[A] = {nodes} P(A)$. Each bond adds as a factor the degree in its layer, less the pattern's earlier "
            "bonds of that layer at the site from which it starts. An edge with like ends counts twice."
        )
    elif by_degree:
        yield (
            rf"So $[A] = {nodes} P(A)$ for nodes, and $[AB] = {nodes} {degree} P(AB)$ for edges, which count in both "
            f"directions; ${degree}$ is the mean degree. A triple has a further factor: the "
            "degree of its middle node, less 1."
        )
    else:
        triples = "" if copies.lattice else f", $[ABC] = {nodes} {degree} ({degree} - 1) P(ABC)$"
        so = "Where all sites and all bonds are alike," if copies.lattice else "So"
        yield f"{so} $[A] = {nodes} P(A)$, $[AB] = {nodes} {degree} P(AB)${triples}, and $[AA]$ counts each edge twice."
        if copies.lattice:
            yield "A picture stands for all its images under the lattice's symmetries."
    if any(picture.mark and not picture.closes for picture in pictures):
        yield "A subscript gives distances. Pairs and triplets at any distances are scaled as those of neighbours are."
    if any(picture.closes for picture in pictures):
        yield "The count of a pattern with a triangle has the clustering coefficient as a further factor."
    yield "A quotient is 0 where its denominator is. In code, the variables are the probabilities."


def summed_patterns(notation: Probabilities, used: Collection[sympy.Symbol]) -> Iterator[str]:
    """How the patterns of `TreeBalances` are drawn."""
    pictures = _pictures(used)
    if any(isinstance(symbol, Count) for symbol in used):
        counted = notation.tex(Picture(r"A_{m\,X}", has_counts=True))
        yield (
            f"A subscript as in ${counted}$ asks that exactly $m$ of that site's neighbours outside the pattern be "
            "$X$. A sum runs through all values of these counts, and a rate's arguments add the neighbours within the "
            "pattern."
        )
        if Dependence.SUM in notation.copies.model.depends_on:
            yield r"A subscript $l\,XY$ asks that its neighbours in $X$ have, in all, $l$ neighbours in $Y$ outside it."
    if any(max(picture.shape, default=0) > 2 for picture in pictures):
        yield "Round brackets after a site hold the branches that leave it."
    if any(picture.closes for picture in pictures):
        yield "Bars mark two sites that an edge joins, which closes a triangle."


def sum_sentences(balances: Sequence[Balance], is_discrete: bool) -> Iterator[str]:
    """How a formula for any configuration is read."""
    parts = [part for each in balances for part in (each.exact, each.closed, *each.rules.values())]
    yield "A numbered letter stands for the state of a site, and a sum runs over all the states of those that it names."
    for letter in sorted({each.args[0].tex for each in atoms_behind(parts, Among)}):
        yield rf"${letter}_X(\ldots)$ is the number of the listed sites that are in state $X$."
    if atoms_behind(parts, Is):
        yield r"$\delta_{a,b}$ is 1 where $a = b$, and 0 elsewhere."
    if not is_discrete and any(each.rules for each in balances):
        yield (
            "An arrow marks a site that changes. The open equations hold the exact flow of probability by such a "
            "change, and the closed ones its rate. Neither is altered by a symmetry of the cluster."
        )


def glossary(system: Equations, names: Mapping[str, str], used: Collection[sympy.Symbol]) -> Iterator[tuple[str, str]]:
    """The LaTeX and the meaning of each of the graph's symbols, of the indices, and of the rates with names."""
    ordered = sorted(used, key=lambda symbol: (len(symbol.name), symbol.name))
    for symbol in ordered:
        plain = symbol.name.removeprefix("graph_")
        if isinstance(symbol, Family) and symbol.definition is not None and is_coefficient(symbol):
            is_counted = any(isinstance(each, Count) for each in symbol.indices)
            counts = "".join(f"; ${each.tex}$ counts {prose(each.meaning)}" for each in symbol.indices if each.meaning)
            yield (
                symbol.tex,
                (prose(symbol.meaning) or "the rate of this change" + ", at these counts of neighbours" * is_counted)
                + counts,
            )
        elif isinstance(symbol, Family) and symbol.meaning and symbol.definition is None and not picture_of(symbol):
            yield from [(symbol.tex, prose(symbol.meaning))] * (system.is_by_node or bool(system.edges))
        elif symbol in system.totals:
            yield symbol.tex, f"a conserved sum of probabilities (in code \\texttt{{{prose(symbol.name)}}})"
        elif symbol in system.graph_symbols:
            is_first = system.counts_motifs and plain == "k"
            yield (
                names[symbol.name],
                "the mean degree at the start" if is_first else _GRAPH.get(plain, "a parameter of the closure"),
            )
        elif isinstance(symbol, Quantity) and not isinstance(symbol, Index) and plain in _GRAPH:
            yield symbol.tex, _GRAPH[plain]
        elif type(symbol) is Quantity and symbol.meaning and symbol.definition is None and not picture_of(symbol):
            yield symbol.tex, prose(symbol.meaning).replace("-$>$", r"$\to$")
    if system.time_step is not None:
        yield r"\Delta t", "the time step"


def index_sentences(system: Equations, used: Collection[sympy.Symbol]) -> Iterator[str]:
    """What the indices of a system of families are."""
    indices = sorted({each.tex for each in used if type(each) is Index and each.definition is None})
    if system.is_by_node:
        yield (
            f"An index ({listed(indices)}) is a node. A sum runs over the neighbours of the node that is named beside "
            "its index, and otherwise over all nodes."
        )
    elif isinstance(system.form, Families) and indices:
        is_degree = isinstance(system.form.index_set, Degrees)
        what = "a degree" if is_degree else "a number of nodes"
        what += " of a household, or else a degree" * (system.form.has_households and len(system.form.layers) > 1)
        yield f"An index ({listed(indices)}) is {what}, and a sum runs over all the values that it takes."


def family_sentences(
    labels: Mapping[Index, Sequence[str]], used: Collection[sympy.Symbol], balances: Iterable[Balance]
) -> Iterator[str]:
    """What the indices mean, where each family of states has one equation."""
    yield from ranges({index.tex: own for index, own in labels.items() if index in used})
    yield "An equation holds for all values of its indices, and a sum runs through all those of its own."
    if any(isinstance(each, Quantity) and WHOLE in each.name for each in used):
        yield "A family without an index stands for the sum over its members."
    if any(balance.exact.has(Is) for balance in balances):
        yield r"$\delta_{x,y}$ is 1 where $x = y$, and 0 elsewhere."
    yield "In code, each member has its own variable, in whose name its label follows its family."


def rate_sentences(used: Collection[sympy.Symbol]) -> Iterator[str]:
    """What the names of rates stand for."""
    if any(isinstance(symbol, MeanRate) for symbol in used):
        yield "A bar over a rate marks its mean over the neighbourhoods of one kind of pattern; these are numbered."
    if any(
        type(each) is Quantity and each.meaning and each.definition is not None and is_coefficient(each)
        for each in used
    ):
        yield (
            r"$w_{A \to B}(\ldots)$ is the rate at which a site turns from $A$ into $B$, with so many neighbours in "
            "each state, in the order of the states. Where counts do not tell the neighbourhood, $w^{(r)}_{j}$ is the "
            "$j$th value that the rate of the $r$th reaction takes."
        )


def _pictures(used: Collection[sympy.Symbol]) -> list[Picture]:
    return [picture for each in used if isinstance(each, Quantity) and (picture := picture_of(each))]
