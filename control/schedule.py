"""Interpolation tables of one to three inputs."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.problems import Problem, errors_in
from ..core.table import Row, Table, column_key

MOST_INPUTS = 3
MOST_GRID_POINTS = 100_000
_NOT_INPUTS = ("value", "description", "comment", "comments", "note", "notes", "remark", "remarks")

_Points = dict[tuple[float, ...], float]


@dataclass(frozen=True, slots=True)
class Schedule:
    """Linear between the points of a full grid, and clamped at its edges."""

    inputs: tuple[str, ...]
    axes: tuple[tuple[float, ...], ...]
    values: tuple[float, ...]
    """The grid, with the last input varying fastest."""

    @classmethod
    def through(cls, inputs: Sequence[str], points: Mapping[tuple[float, ...], float]) -> "Schedule":
        """Keeps every given point. Holes are filled along the last input, then along each earlier one."""
        axes = [sorted({point[axis] for point in points}) for axis in range(len(inputs))]
        grid = np.full([len(axis) for axis in axes], np.nan)
        for point, value in points.items():
            grid[tuple(bisect_right(axis, at) - 1 for axis, at in zip(axes, point, strict=True))] = value
        for number in reversed(range(len(axes))):
            positions, lines = np.array(axes[number]), np.moveaxis(grid, number, -1)
            for index in np.ndindex(lines.shape[:-1]):
                given = ~np.isnan(lines[index])
                if given.any():
                    lines[index][~given] = np.interp(positions[~given], positions[given], lines[index][given])
        return cls(tuple(inputs), tuple(map(tuple, axes)), tuple(grid.ravel().tolist()))

    def __call__(self, *at: float) -> float:
        corners = [(0, 1.0)]
        for axis, position in zip(self.axes, at, strict=True):
            above = bisect_right(axis, position)
            if 0 < above < len(axis):
                share = (position - axis[above - 1]) / (axis[above] - axis[above - 1])
                sides = ((above - 1, 1 - share), (above, share))
            else:
                sides = ((max(above - 1, 0), 1.0),)
            corners = [
                (index * len(axis) + side, weight * part) for index, weight in corners for side, part in sides
            ]
        return sum(self.values[index] * weight for index, weight in corners)


def read_schedule(table: Table, problems: list[Problem]) -> Schedule | None:
    r"""Either a column for each input and then `value`, or a grid whose corner reads `rows \ columns`."""
    before = len(problems)
    is_grid = bool(table.columns) and "\\" in table.columns[0]
    inputs, points = (_grid if is_grid else _list)(table, problems)
    if errors_in(problems[before:]):
        return None
    if not points:
        problems.append(Problem(table.file, "this table has no values", "Fill in at least one."))
    elif math.prod(len({point[axis] for point in points}) for axis in range(len(inputs))) > MOST_GRID_POINTS:
        message = f"its inputs span a grid of more than {MOST_GRID_POINTS:,} points"
        problems.append(Problem(table.file, message, "Use fewer distinct values of each input."))
    else:
        return Schedule.through(inputs, points)
    return None


def _list(table: Table, problems: list[Problem]) -> tuple[list[str], _Points]:
    inputs = [name for name in table.columns if name and column_key(name) not in _NOT_INPUTS]
    points: _Points = {}
    if not 1 <= len(inputs) <= MOST_INPUTS:
        remedy = f"Give it 1 to {MOST_INPUTS} columns named after tags, and one named value."
        problems.append(Problem(table.file, f"this table has {len(inputs)} inputs", remedy, table.header_row))
        return inputs, points
    for row in table.rows(problems, ["value"]):
        point = tuple(row.number(column_key(name), 0.0, required=True) for name in inputs)
        _add(points, point, row, "value")
    return inputs, points


def _grid(table: Table, problems: list[Problem]) -> tuple[list[str], _Points]:
    corner, *headings = table.columns
    inputs = [name.strip() for name in corner.split("\\")]
    points: _Points = {}
    if len(inputs) != 2 or not all(inputs):
        remedy = "Write the two inputs as: rows' tag \\ columns' tag."
        problems.append(Problem(table.file, "a grid has two inputs", remedy, table.header_row, corner))
        return inputs, points
    places = {column_key(name): place for place, name in enumerate(table.columns)}
    header = Row(table.file, table.header_row, table.columns, places, problems)
    across = [(key, header.number(key, 0.0)) for key in map(column_key, headings) if key]
    for row in table.rows(problems) if header.ok else ():
        down = row.number(column_key(corner), 0.0, required=True)
        for key, position in across:
            _add(points, (down, position), row, key)
    return inputs, points


def _add(points: _Points, point: tuple[float, ...], row: Row, column: str) -> None:
    value = row.number(column, None)
    if value is None or not row.ok:
        return
    if point in points:
        at = ", ".join(f"{position:g}" for position in point)
        row.complain(column, f"there is already a value at {at}", "Keep one of the two.")
    points[point] = value
