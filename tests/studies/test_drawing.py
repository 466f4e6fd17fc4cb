"""The picture of a cluster closure."""

import numpy as np

import closuregen as cg


def test_no_two_sites_of_a_tree_are_drawn_at_one_place():
    points = np.array(list(cg.draw("regular:3", "cluster:ball:2")._places.values()))
    assert len(points) == 22
    assert np.sort(np.linalg.norm(points[:, None] - points, axis=-1))[:, 1].min() > 0.5
