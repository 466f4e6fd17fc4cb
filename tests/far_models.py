"""Random models with reactions on paths and triangles, directions, counts at each site, and sums over neighbours."""

import warnings

from hypothesis import strategies as st

import closuregen as cg

KINDS = ("path", "triangle", "direction", "counts", "sum")


@st.composite
def far_models(draw, kind, *, max_states=3, max_sites=4, directions=("1", "-1")):
    """A reaction of this kind, and perhaps a second, beside a spontaneous change."""
    states = "ABC"[: draw(st.integers(2, max_states))]
    state, lines = st.sampled_from(states), [f"{states[-1]} -> A : r"]
    for index in range(draw(st.integers(1, 2))):
        least, most = {"path": (3, max_sites), "triangle": (3, 3), "sum": (1, 2)}.get(kind, (2, min(3, max_sites)))
        size = draw(st.integers(least, most))
        side = st.lists(state, min_size=size, max_size=size)
        before = draw(side)
        after = draw(side.filter(before.__ne__))
        site, rate, shape = st.integers(1, size), f"r{index}", ""
        if kind == "counts" or (kind in ("triangle", "direction") and draw(st.booleans())):
            first, second = (f"n({draw(state)}, {draw(site)})" for _ in range(2))
            rate += f" * (1 + {first}) / (degree({draw(site)}) + {second})"
        if kind == "sum":
            term = draw(st.sampled_from(["1 + n({})", "n({})^2 / degree"])).format(draw(state))
            rate += f" / (1 + sum({draw(state)}, {term}, {draw(site)}))"
        if kind in ("triangle", "direction"):
            shape = " on triangle" if kind == "triangle" else f" along {draw(st.sampled_from(directions))}"
        lines.append(f"{' + '.join(before)} -> {' + '.join(after)}{shape} : {rate}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.ClosuregenWarning)  # that position matters
        return cg.Model.parse("\n".join([f"states: {', '.join(states)}", *draw(st.permutations(lines))]))
