"""The inner loops of the multifrontal factor: eliminating the fronts in turn, and solving with the result.

A front's panel holds its pivots' columns, row by row. It starts as [A; C], and ends as [L^-1; C L'^-1], with A = L L'.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.numerics.compiled import kernel, kernel_part
from engine.numerics.compiled_blas import invert_root, multiply, subtract_squares, times_triangle
from engine.numerics.dissection import Front


class Plan(NamedTuple):
    """The fronts in flat arrays. Each of the ``starts`` has an entry for each front, and then the end."""

    pivot_starts: Ints
    border_starts: Ints
    panel_starts: Ints
    cell_starts: Ints
    child_starts: Ints
    borders: Ints
    places: Ints
    """Of each border's areas, among the rows of its parent."""
    cells: Ints
    cell_places: Ints
    """In the panels."""
    children: Ints
    updates: Ints
    """Where each front leaves D - T C' for its parent, and then the room that all need."""

    @classmethod
    def of(cls, fronts: list[Front]) -> Plan:
        def starts(sizes: list[int]) -> Ints:
            return np.cumsum([0, *sizes])

        panel_starts = starts([front.size * front.count for front in fronts])
        places = {child: rows for front in fronts for child, rows in front.children}
        in_panels = [front.cell_rows * front.count + front.cell_columns for front in fronts]
        return cls(
            pivot_starts=starts([front.count for front in fronts]),
            border_starts=starts([len(front.border) for front in fronts]),
            panel_starts=panel_starts,
            cell_starts=starts([len(front.cells) for front in fronts]),
            child_starts=starts([len(front.children) for front in fronts]),
            borders=np.concatenate([front.border for front in fronts]),
            places=np.concatenate([places.get(index, front.border) for index, front in enumerate(fronts)]),
            cells=np.concatenate([front.cells for front in fronts]),
            cell_places=np.concatenate([start + own for start, own in zip(panel_starts, in_panels, strict=False)]),
            children=np.array([child for front in fronts for child, _ in front.children], int),
            updates=_update_starts(fronts),
        )


def _update_starts(fronts: list[Front]) -> Ints:
    """A front's children leave their updates just beyond its own and its siblings', so that the room is used again."""
    starts = np.zeros(len(fronts) + 1, int)
    beyond = np.zeros(len(fronts), int)
    for index, front in reversed(list(enumerate(fronts))):
        children = [child for child, _ in front.children]
        ends = beyond[index] + np.cumsum([0, *(len(fronts[child].border) ** 2 for child in children)])
        starts[children] = ends[:-1]
        beyond[children] = ends[-1]
    starts[-1] = beyond.max()
    return starts


@kernel_part
def _add_update(panel: Floats, count: int, rest: Floats, border: int, places: Ints, update: Floats) -> None:
    """Add a child's lower triangle to the pivots' columns and to the border's block. The places rise."""
    size = len(places)
    split = 0
    while split < size and places[split] < count:
        split += 1
    for a in range(size):
        row = places[a]
        for b in range(min(a + 1, split)):
            panel[np.uint64(row * count + places[b])] += update[np.uint64(a * size + b)]
        for b in range(split, a + 1):
            rest[np.uint64((row - count) * border + places[b] - count)] += update[np.uint64(a * size + b)]


@kernel
def eliminate(plan: Plan, values: Floats, panels: Floats, updates: Floats, log_pivots: Floats) -> None:
    """Write the panels, and the logarithms of the diagonal of each L^-1."""
    for front in range(len(plan.pivot_starts) - 1):
        count = plan.pivot_starts[front + 1] - plan.pivot_starts[front]
        border = plan.border_starts[front + 1] - plan.border_starts[front]
        panel = panels[plan.panel_starts[front] : plan.panel_starts[front + 1]]
        rest = updates[plan.updates[front] : plan.updates[front] + border * border]
        for i in range(len(panel)):
            panel[i] = 0.0
        for i in range(len(rest)):
            rest[i] = 0.0
        for i in range(plan.cell_starts[front], plan.cell_starts[front + 1]):
            panels[plan.cell_places[i]] = values[plan.cells[i]]
        for i in range(plan.child_starts[front], plan.child_starts[front + 1]):
            child = plan.children[i]
            places = plan.places[plan.border_starts[child] : plan.border_starts[child + 1]]
            _add_update(panel, count, rest, border, places, updates[plan.updates[child] :])
        invert_root(panel, count)
        for i in range(count):
            log_pivots[plan.pivot_starts[front] + i] = np.log(panel[i * count + i])
        if border:
            times_triangle(panel[count * count :], border, count, panel)
            subtract_squares(rest, border, panel[count * count :], count)


@kernel
def substitute(plan: Plan, panels: Floats, x: Floats, columns: int, scratch: Floats, backwards: bool) -> None:
    """Solve with the factor, or with its transpose. ``x`` lies row by row, in the order of elimination."""
    fronts = len(plan.pivot_starts) - 1
    for step in range(fronts):
        front = fronts - 1 - step if backwards else step
        count = plan.pivot_starts[front + 1] - plan.pivot_starts[front]
        border = plan.borders[plan.border_starts[front] : plan.border_starts[front + 1]]
        panel = panels[plan.panel_starts[front] :]
        own = x[plan.pivot_starts[front] * columns : plan.pivot_starts[front + 1] * columns]
        on_border = scratch[len(own) :]
        if backwards and len(border):
            for a in range(len(border)):
                for k in range(columns):
                    on_border[a * columns + k] = x[border[a] * columns + k]
            multiply(scratch, panel[count * count :], len(border), count, on_border, columns, backwards)
            for i in range(len(own)):
                own[i] -= scratch[i]
        multiply(scratch, panel, count, count, own, columns, backwards)
        for i in range(len(own)):
            own[i] = scratch[i]
        if not backwards and len(border):
            multiply(on_border, panel[count * count :], len(border), count, own, columns, backwards)
            for a in range(len(border)):
                for k in range(columns):
                    x[border[a] * columns + k] -= on_border[a * columns + k]
