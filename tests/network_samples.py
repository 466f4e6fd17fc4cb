"""A small graph and ways to write it, for the tests of network files."""

import io
import zipfile

import numpy as np

#: A triangle with a tail.
PAW = {frozenset(pair) for pair in [(1, 2), (1, 3), (2, 3), (3, 4)]}
NAMES = {1: "Ann", 2: "Bo", 3: "Cy", 4: "Di"}


def edges(network):
    adjacency, labels = network.adjacency, network.labels
    tails = np.repeat(np.arange(adjacency.nodes), adjacency.degrees)
    return {frozenset((labels[a], labels[b])) for a, b in zip(tails, adjacency.indices, strict=True)}


def paw(rename):
    return {frozenset(map(rename, pair)) for pair in PAW}


def rows(pattern, rename=str):
    pairs = sorted(map(sorted, PAW))
    return "".join(
        pattern.format(rename(a), rename(b), n=n + 1, t=20 * n + 100) + "\n" for n, (a, b) in enumerate(pairs)
    )


def zipped(data, names=("edges.txt",)):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, data)
    return file.getvalue()


def weights_of(network):
    """The weight of each edge or arc, by the labels of its ends."""
    listed, labels = network.edge_list, network.labels
    return {(labels[a], labels[b]): w for a, b, w in zip(listed.source, listed.target, listed.weights, strict=True)}
