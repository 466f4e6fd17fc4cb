"""Compile the simulator's engines into Numba's cache, so that processes which start together do not each do so."""

import networkx as nx

import closuregen as cg

BRIEFLY = {"times": [5], "runs": 1, "seed": 1}

cg.simulate("sis", "square", parameters={"beta": 1}, initial={"I": 0.5}, **BRIEFLY)  # busy, so uniformised
cg.simulate("sis", "square", parameters={"beta": 0.2}, initial={"I": 0.5}, time_step=1, **BRIEFLY)
cg.simulate("zgb", "square", parameters={"y": 0.5}, initial={"C": 0}, **BRIEFLY)
cg.simulate("adaptive-sis", "regular:4", parameters={"beta": 1, "w": 1}, initial={"I": 0.5}, **BRIEFLY)
cg.simulate("sis", nx.karate_club_graph(), weighted=True, parameters={"beta": 1}, initial={"I": 0.5}, **BRIEFLY)
cg.simulate("time: t\nS -> I : (1 + sin(t)) * n(I)\nI -> S : 1", "square", initial={"I": 0.5}, **BRIEFLY)
