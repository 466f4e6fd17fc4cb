"""Random graphs with awkward labels, through the writers that users pick. None comes back different in silence."""

import json
import pickle
import warnings
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import closuregen as cg

PLAIN = ["ant", "bee", "cat", "dog", "eel", "fox", "gnu", "hen", "ibis", "jay", "kiwi", "lynx"]
AWKWARD = [
    *["Red Fox", "Room 12", "Lee, Ann", "a;b", "a|b", "O'Neil", 'say "hi"', "a–b", "a-b", "Zoë", "北京"],
    *["NA", "null", "nan", "#tag", "50%", "%x", "a#b", "007", "7", "7.5", "1e3", "True", "-3", "x=1", "a:b", "a&b"],
    *["(a)", "[b]", "{c}", "<d>", "Total", "from", "graph", "a\u00a0b", "*star", "http://x.org/a", "a -> b"],
]
LABELS = {
    "numbers": lambda rng, n: list(range(n)),
    "sparse numbers": lambda rng, n: rng.choice(300, n, replace=False).tolist(),
    "words": lambda rng, n: rng.choice(PLAIN, n, replace=False).tolist(),
    "one awkward": lambda rng, n: [str(rng.choice(AWKWARD)), *rng.choice(PLAIN, n - 1, replace=False).tolist()],
    "one among numbers": lambda rng, n: [str(rng.choice(AWKWARD + PLAIN)), *range(10, n + 9)],
    "all awkward": lambda rng, n: rng.choice(AWKWARD, n, replace=False).tolist(),
    "all with spaces": lambda rng, n: [f"{rng.choice(['Room', 'Red'])} {rng.choice([i, PLAIN[i]])}" for i in range(n)],
    "tuples": lambda rng, n: [divmod(i, 3) for i in range(n)],
}


def dumped(convert):
    return lambda graph, path: path.write_text(json.dumps(convert(graph)), encoding="utf-8")


def opened(write):
    def to_file(graph, path):
        with open(path, "wb") as file:
            write(graph, file)

    return to_file


def table(method, frame=nx.to_pandas_edgelist, **options):
    return lambda graph, path: getattr(frame(graph), method)(path, **options)


def matrix_frame(graph):
    return nx.to_pandas_adjacency(nx.relabel_nodes(graph, str))


def with_nodes(graph, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("edges.csv", nx.to_pandas_edgelist(graph).to_csv(index=False))
        archive.writestr("nodes.csv", pd.DataFrame({"id": list(graph), "age": 7}).to_csv(index=False))


def two_sheets(graph, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Id": list(map(str, graph))}).to_excel(book, sheet_name="Nodes", index=False)
        nx.to_pandas_edgelist(graph).to_excel(book, sheet_name="Edges", index=False)


#: What each kind of writer keeps: the nodes that have edges, all nodes, or all nodes by their places alone.
EDGES, NODES, PLACES = range(3)
WRITERS = {
    "a.edgelist": (EDGES, nx.write_edgelist),
    "bare.txt": (EDGES, lambda graph, path: nx.write_edgelist(graph, path, data=False)),
    "comma.csv": (EDGES, lambda graph, path: nx.write_edgelist(graph, path, delimiter=",", data=False)),
    "tab.tsv": (EDGES, lambda graph, path: nx.write_edgelist(graph, path, delimiter="\t", data=False)),
    "dict.tsv": (EDGES, lambda graph, path: nx.write_edgelist(graph, path, delimiter="\t")),
    "weighted.txt.gz": (EDGES, nx.write_weighted_edgelist),
    "a.adjlist": (NODES, nx.write_adjlist),
    "adjlist.txt": (NODES, lambda graph, path: nx.write_adjlist(graph, path, delimiter="\t")),
    "multiline.txt": (NODES, nx.write_multiline_adjlist),
    "a.gml": (NODES, lambda graph, path: nx.write_gml(nx.relabel_nodes(graph, str), path)),
    "a.graphml": (NODES, nx.write_graphml_xml),
    "latin.graphml": (NODES, lambda graph, path: nx.write_graphml_xml(graph, path, encoding="iso-8859-15")),
    "a.gexf": (NODES, nx.write_gexf),
    "a.net": (NODES, nx.write_pajek),
    "a.g6": (PLACES, nx.write_graph6),
    "a.s6": (
        PLACES,
        lambda graph, path: nx.write_sparse6(nx.convert_node_labels_to_integers(graph), path, header=False),
    ),
    "node-link.json": (NODES, dumped(lambda graph: nx.node_link_data(graph, edges="edges"))),
    "adjacency.json": (NODES, dumped(nx.adjacency_data)),
    "cytoscape.json": (NODES, dumped(nx.cytoscape_data)),
    "lists.json": (NODES, dumped(lambda graph: nx.to_dict_of_lists(nx.relabel_nodes(graph, str)))),
    "text.txt": (NODES, lambda graph, path: path.write_text("\n".join(nx.generate_network_text(graph)), "utf-8")),
    "a.pickle": (NODES, opened(pickle.dump)),
    "index.csv": (EDGES, table("to_csv")),
    "plain.csv": (EDGES, table("to_csv", index=False)),
    "headless.csv": (EDGES, table("to_csv", index=False, header=False)),
    "european.csv": (EDGES, table("to_csv", index=False, sep=";", decimal=",", encoding="utf-8-sig")),
    "spaces.txt": (EDGES, table("to_csv", index=False, sep=" ")),
    "aligned.txt": (EDGES, table("to_string")),
    "edges.xlsx": (EDGES, table("to_excel")),
    "records.json": (EDGES, table("to_json", orient="records")),
    "columns.json": (EDGES, table("to_json")),
    "a.html": (EDGES, table("to_html")),
    "a.tex": (EDGES, table("to_latex")),
    "matrix.csv": (NODES, table("to_csv", matrix_frame)),
    "matrix.xlsx": (NODES, table("to_excel", matrix_frame)),
    "both.zip": (NODES, with_nodes),
    "both.xlsx": (NODES, two_sheets),
    "sparse.mtx": (PLACES, opened(lambda graph, file: scipy.io.mmwrite(file, nx.to_scipy_sparse_array(graph)))),
    "dense.mtx": (PLACES, opened(lambda graph, file: scipy.io.mmwrite(file, nx.to_numpy_array(graph)))),
    "a.npz": (PLACES, lambda graph, path: scipy.sparse.save_npz(path, nx.to_scipy_sparse_array(graph))),
    "a.mat": (PLACES, lambda graph, path: scipy.io.savemat(path, {"A": nx.to_numpy_array(graph)})),
    "a.hb": (PLACES, lambda graph, path: scipy.io.hb_write(str(path), nx.to_scipy_sparse_array(graph, format="csc"))),
    "a.npy": (PLACES, lambda graph, path: np.save(path, nx.to_numpy_array(graph))),
    "savetxt.txt": (PLACES, lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph))),
}
REFUSED = {"aligned.txt", "lists.json", "text.txt", "a.pickle", "columns.json", "a.html", "a.tex", "a.mat", "a.hb"}


def random_graph(rng, labels):
    count = int(rng.integers(5, 12))
    graph = nx.gnm_random_graph(count, int(rng.integers(count, 2 * count)), seed=int(rng.integers(2**30)))
    if rng.random() < 0.5:
        nx.set_edge_attributes(graph, {edge: rng.choice([0.5, 1, 2, 3]).item() for edge in graph.edges}, "weight")
    return nx.relabel_nodes(graph, dict(zip(rng.permutation(count).tolist(), LABELS[labels](rng, count), strict=True)))


def round_trip(graph, name, folder):
    """`same`, `different` or `refused`; and the message."""
    keeps, write = WRITERS[name]
    with warnings.catch_warnings(action="ignore"):
        write(graph, folder / name)
    try:
        network = cg.read_network(folder / name)
    except cg.GraphError as refusal:
        return "refused", str(refusal)
    found = list(map(str, graph)) if keeps == PLACES else list(map(str, network.labels))
    tails = np.repeat(np.arange(network.nodes), network.adjacency.degrees)
    edges = {frozenset((found[a], found[b])) for a, b in zip(tails, network.adjacency.indices, strict=True)}
    nodes = {str(node) for node in graph if keeps != EDGES or graph[node]}
    is_same = len(nodes) == network.nodes and (set(found), edges) == (
        nodes,
        {frozenset(map(str, e)) for e in graph.edges},
    )
    return "same" if is_same else "different", network.note


@pytest.mark.parametrize("name", WRITERS)
def test_no_graph_comes_back_different_in_silence(name, tmp_path):
    rng = np.random.default_rng(list(name.encode()))
    for labels in [*LABELS] * 3:
        graph = random_graph(rng, labels)
        outcome, message = round_trip(graph, name, tmp_path)
        assert outcome != "different", (message, list(graph.edges))


@pytest.mark.parametrize("labels", ["numbers", "sparse numbers", "words"])
@pytest.mark.parametrize("name", WRITERS)
def test_a_clean_file_is_read_unless_its_format_is_unknown_or_ambiguous(name, labels, tmp_path):
    graph = nx.relabel_nodes(nx.frucht_graph(), dict(enumerate(LABELS[labels](np.random.default_rng(0), 12))))
    outcome, message = round_trip(graph, name, tmp_path)
    assert outcome == ("refused" if name in REFUSED else "same"), message
