"""A list of members, in which those who share a group, such as a household, are all neighbours."""

import shlex

import numpy as np

from closuregen.groundwork.errors import GraphError, quote
from closuregen.groundwork.limits import MAX_IRREGULAR_EDGES, check_limit
from closuregen.io.cells import counted, is_total
from closuregen.io.heading import headed
from closuregen.io.networks.columns import names_nodes
from closuregen.io.networks.edge_list import names_ends
from closuregen.io.networks.names import as_name, joined, numbered
from closuregen.io.networks.records import Choices, Records
from closuregen.io.table import Integers, Table


def cliques(groups: Integers) -> tuple[Integers, Integers]:
    """Every two places at which a rising array has the same value.

    >>> cliques(np.array([3, 3, 3, 5, 7, 7]))
    (array([0, 0, 1, 4]), array([1, 2, 2, 5]))
    """
    later = np.searchsorted(groups, groups, side="right") - np.arange(len(groups)) - 1
    check_limit(int(later.sum()), MAX_IRREGULAR_EDGES, "edges within groups")
    first = np.repeat(np.arange(len(groups)), later)
    return first, first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)


def member_list(rows: Table, choices: Choices) -> Records:
    """The edges within each group. A member whose group is blank is alone."""
    options = choices.options
    if choices.ends or choices.directed or options["layer"] or options["weight"]:
        raise GraphError("a list of members has no columns of ends, weights or layers, and no direction")
    table = headed(rows, names_ends(rows, [options["group"]]))
    within = table.find_parts(options["group"])
    own = table.find_parts(options["node"]) if options["node"] else _id_column(table, within)
    is_given = (table.is_word | table.is_number)[table.codes]
    for row in np.flatnonzero(~is_given[:, own].all(axis=1))[:1]:
        raise GraphError(f"{table.cited(row)} names no member")
    if not is_given[-1, within].any() and any(map(is_total, table.row(len(table) - 1))):
        raise GraphError(f"{table.cited(len(table) - 1)} looks like a total, and not like a member; take it out")
    if own:
        cells, codes = joined(table.cells, table.codes[:, own].T[None])
        labels, nodes = numbered(cells, codes.ravel(), options)
    else:
        labels, nodes = list(range(1, len(table) + 1)), np.arange(len(table))
    cells, codes = joined(table.cells, table.codes[:, within].T[None])
    names, groups = numbered(cells, codes.ravel()[is_member := is_given[:, within].all(axis=1)], options)
    groups, members = np.unique([groups, nodes[is_member]], axis=1)
    if len(set(members.tolist())) < len(members) and not options["node"]:
        key, twice = table.key(own[0]), labels[np.bincount(members).argmax()]
        spanning = shlex.quote(f"node={options['group']}+{key}")
        raise GraphError(
            f"{quote(twice)} in {table.title(own[0])} stands in several groups. If that is one member, give "
            f"{options.advice('node', key)}; if each group numbers its own members, give --read {spanning}"
        )
    first, second = cliques(groups)
    called = f"named in {table.title(own[0])}" if len(own) == 1 else "numbered by their rows" * (not own)
    form = f"{counted(len(names), 'group')} of members {called}".rstrip()
    return Records(form, labels, members[first], members[second])


def _id_column(table: Table, within: list[int]) -> list[int]:
    """The column that is called as nodes are; or else the first, if no two of its cells are alike; or none."""
    others = [column for column in range(table.width) if column not in within and not table.is_index(column)]
    distinct = [column for column in others if len(set(map(as_name, table.column(column)))) == len(table)]
    named = [column for column in others if names_nodes(table.name(column))]
    return ([column for column in named if column in distinct] or named or [j for j in others[:1] if j in distinct])[:1]
