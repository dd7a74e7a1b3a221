"""Places the buses of a network that has no coordinates, as a one-line diagram."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Ints

NO_PARENT = -1


class Placement(NamedTuple):
    column: Ints
    row: Ints
    parent: Ints
    """In the spanning tree. Any other link closes a mesh."""


def place(buses: int, links: Iterable[Sequence[int]], slacks: Sequence[int]) -> Placement:
    """A bus's column is its distance from the slack, and the longest branch runs straight on.

    Each other branch drops to the first free row below, so no two links of the tree cross.
    """
    parent, column, order = _spanning_tree(buses, links, slacks)
    reach, children = column.copy(), list[list[int]]([] for _ in range(buses))
    for bus in reversed(order):
        if (above := parent[bus]) != NO_PARENT:
            reach[above] = max(reach[above], reach[bus])
            children[above].append(bus)

    row = np.zeros(buses, dtype=np.int64)
    lowest_taken = np.full(column.max() + 1, -1)
    heads = [bus for bus in reversed(order) if parent[bus] == NO_PARENT]
    while heads:  # a stack: branches further out come first, and so lie nearer their trunk
        bus = heads.pop()
        span = slice(max(column[bus] - 1, 0), reach[bus] + 1)
        lowest_taken[span] = free = lowest_taken[span].max() + 1
        row[bus] = free
        while children[bus]:
            *others, bus = sorted(children[bus], key=lambda child: reach[child])
            heads += others
            row[bus] = free
    return Placement(column, row, parent)


def _spanning_tree(
    buses: int, links: Iterable[Sequence[int]], slacks: Sequence[int]
) -> tuple[Ints, Ints, list[int]]:
    """Breadth first: each bus's parent and depth, and the order in which they were reached."""
    neighbours: list[list[int]] = [[] for _ in range(buses)]
    for start, end in links:
        neighbours[start].append(end)
        neighbours[end].append(start)
    parent, depth, order = np.full(buses, NO_PARENT), np.full(buses, -1), []
    for root in [*slacks, *range(buses)]:
        if depth[root] >= 0:
            continue
        depth[root], queue = 0, deque([root])
        while queue:
            order.append(bus := queue.popleft())
            for other in neighbours[bus]:
                if depth[other] < 0:
                    parent[other], depth[other] = bus, depth[bus] + 1
                    queue.append(other)
    return parent, depth, order
