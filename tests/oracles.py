"""What the tests share: probabilities from the master equation, random models and shapes, and a LaTeX compiler."""

import functools
import itertools
import shutil
import subprocess
import warnings

import numpy as np
import pytest
import sympy
from hypothesis import strategies as st

import closuregen as cg
from closuregen.hierarchies.symbolic.quantities import Quantity

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def typeset(folder, *, document=None, fragments=()):
    """Compile a document, or fragments in a plain article, and require that every line fits."""
    preamble = "\\documentclass{article}\\usepackage{amsmath}\\begin{document}\n"
    (folder / "all.tex").write_text(document or preamble + "\n".join(fragments) + "\\end{document}\n", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout[-1500:]
    assert not [line for line in done.stdout.splitlines() if "Overfull" in line or "Missing character" in line]


def values_for(model):
    """A distinct value for each parameter, between 0.2 and 0.7."""
    return {name: 0.2 + 0.5 * (0.618 * (index + 1) % 1) for index, name in enumerate(model.parameters)}


def uneven_densities(states):
    shares = np.arange(len(states), 0, -1) + 0.5
    return dict(zip(states, shares / shares.sum(), strict=True))


class Truth:
    """A correlated distribution on a finite graph, and how it changes.

    `embeddings(sites)` lists the tuples of nodes that some sites stand for. Two sites may fall on one node.
    """

    TIME = 0.75

    def __init__(self, model, graph, embeddings, time_step=None, size=None):
        self.model, self.parameters = model, values_for(model)
        self.master = cg.master_equation(model, graph, size=size, parameters=self.parameters, time_step=time_step)
        self.now = self.master.evolve(self.master.initial(uneven_densities(model.states)), [self.TIME])[0]
        self.change = self.master.derivative(self.now, self.TIME)
        self._embeddings = functools.cache(embeddings)
        self._table = functools.cache(self._marginal)

    def probability(self, pattern, *, derivative=False):
        sites, states = zip(*pattern, strict=True)
        return self._table(sites, derivative)[tuple(map(self.master.states.index, states))]

    def residual(self, equation):
        """The left side of an open equation less its right."""
        known = {symbol: self.probability(symbol.pattern) for symbol in equation.rhs.atoms(Quantity)}
        known |= {sympy.Symbol(name): value for name, value in self.parameters.items()}
        known |= {self.model.time: self.TIME} if self.model.time else {}
        right = float(sympy.S(equation.rhs.xreplace(known)))
        return self.probability(equation.lhs.expr.pattern, derivative=True) - right

    def _marginal(self, sites, derivative):
        count, nodes = len(self.master.states), self.master.nodes
        joint = (self.change if derivative else self.now).reshape([count] * nodes)
        places = self._embeddings(sites)
        table = np.zeros([count] * len(sites))
        for place in places:
            kept = sorted(set(place))
            marginal = joint.sum(axis=tuple(set(range(nodes)) - set(kept)))
            grid = np.indices(marginal.shape)
            table[tuple(grid[kept.index(node)] for node in place)] += marginal
        return table / len(places)


def on_torus(model, lattice, side):
    """The truth on a torus, which has all the lattice's symmetries."""
    shape = [side] * lattice.dimension

    def embeddings(sites):
        return [[int(np.ravel_multi_index(site, (*shape, len(lattice.sites)), mode="wrap")) for site in sites]]

    return Truth(model, lattice, embeddings, size=side**lattice.dimension * len(lattice.sites))


def on_regular_graph(model, graph, sample=None):
    """The truth on a regular NetworkX graph, averaged over the ways to lay a tree on it without turning back.

    A site is its path from the root. In a graph where all ways are alike, a `sample` of one is enough.
    """

    def embeddings(sites):
        def grown(placed, waiting):
            if not waiting:
                yield [placed[site] for site in sites]
                return
            site, parent = waiting[0], waiting[0][:-1]
            taken = {node for other, node in placed.items() if other and other[:-1] == parent}
            taken |= {placed[parent[:-1]]} if parent else set()
            for node in set(graph[placed[parent]]) - taken:
                yield from grown(placed | {site: node}, waiting[1:])

        below = sorted(set(sites) - {()}, key=len)
        return list(itertools.islice((way for root in graph for way in grown({(): root}, below)), sample))

    return Truth(model, graph, embeddings)


@st.composite
def models(draw, max_states=3, *, exchanges=True, nonlinear=True):
    """A model with a few site, contact, exchange and nonlinear reactions."""
    states = "ABC"[: draw(st.integers(2, max_states))]
    state, lines = st.sampled_from(states), []
    kinds = ["site", "contact", "contact", *["exchange"] * exchanges, *["nonlinear"] * nonlinear]
    for index, kind in enumerate(draw(st.lists(st.sampled_from(kinds), min_size=1, max_size=4))):
        (old, new, *_), other = draw(st.permutations(states)), draw(state)
        later = draw(state.filter(lambda candidate, other=other: candidate != other))
        lines.append(
            {
                "site": f"{old} -> {new} : r{index}",
                "contact": f"{old} + {other} -> {new} + {other} : r{index}",
                "exchange": f"{old} + {other} -> {new} + {later} : r{index}",
                "nonlinear": f"{old} -> {new} : r{index} * n({other})^2 / degree",
            }[kind]
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ClosuregenWarning)  # that position matters
        return cg.Model.parse("\n".join([f"states: {', '.join(states)}", *lines]))


@st.composite
def shapes(draw, lattice, max_sites=5):
    """A connected set of two or more sites."""
    sites = [draw(st.sampled_from(lattice.cell))]
    for _ in range(draw(st.integers(1, max_sites - 1))):
        sites.append(draw(st.sampled_from(sorted({j for i in sites for j in lattice.neighbours(i)} - set(sites)))))
    return sites


def some_state(module, parameters, steps=3):
    """A correlated state of a module: a few short Euler steps from independent sites."""
    y = module.initial_state(uneven_densities(module.STATES))
    for _ in range(steps):
        y = module.step(0, y, *parameters) if hasattr(module, "step") else y + 0.02 * module.rhs(0, y, *parameters)
    return y
