"""The space that curves are followed in: log states on a face, then one or two parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from stoichrisk.deterministic.conserved import at_start_totals
from stoichrisk.deterministic.steady.faces import Face, Spectrum
from stoichrisk.deterministic.steady.field import DIRECTIONS, FREE, Floats, Indices, Sample
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.model import Model
from stoichrisk.model.values import check_parameter, initial_state, parameter_values

Range = tuple[str, float, float]
_DIFFERENCE = 1e-6  # the step of the central differences of a condition


class Axis:
    """A range of a parameter. Its coordinate runs from 0 to ``length``, much like a logarithm."""

    def __init__(self, model: Model, name: str, low: float, high: float) -> None:
        names = list(model.defaults)
        if name not in names:
            raise unknown_name(f"parameter of {model.id}", name, names)
        self.name, self.index = name, names.index(name)
        self.low = check_parameter(model.parameter(name), low, f"range of {name}: low")
        self.high = check_parameter(model.parameter(name), high, f"range of {name}: high")
        width = self.high - self.low
        if not width > 1e-6 * max(abs(self.low), abs(self.high)):
            raise InputError(
                f"range of {name}: {low!r} to {high!r} is not allowed: the high end must be above "
                "the low end, by at least a millionth of its size."
            )
        self._unit = self.low if self.low > 0 else width / (10 if self.low else 1000)
        self._start = math.asinh(self.low / self._unit)
        span = math.asinh(self.high / self._unit) - self._start
        self.length = max(span, 4.0)
        self._rate = span / self.length

    def value(self, coordinate: Floats | float) -> Floats:
        return self._unit * np.sinh(self._start + self._rate * coordinate)

    def slope(self, coordinate: Floats | float) -> Floats:
        return self._unit * self._rate * np.cosh(self._start + self._rate * coordinate)

    def coordinate(self, value: Floats | float) -> Floats:
        return (np.arcsinh(value / self._unit) - self._start) / self._rate

    def spread(self, count: int) -> Floats:
        """Coordinates inside the range, half of them even in value; none is a round number."""
        shares = (np.arange(count // 2) + math.sqrt(0.2)) / (count // 2)
        even = self.coordinate(self.low + shares * (self.high - self.low))
        return np.concatenate([even, shares * self.length])


def checked_ranges(
    model: Model,
    parameters: Mapping[str, float] | None,
    initial: Mapping[str, float] | None,
    *ranges: Range,
) -> tuple[list[Axis], dict[str, float], Model]:
    """The axes, every parameter's value, and the model held to the totals of its start.

    The model must allow each corner of the ranges. It must allow the start at one of them, or at
    the parameters' values.
    """
    axes = [Axis(model, *given) for given in ranges]
    names = [axis.name for axis in axes]
    if len(set(names)) < len(names):
        raise InputError(f"parameters: both axes are {names[0]}; they must differ.")
    ends = product(*([(axis.name, axis.low), (axis.name, axis.high)] for axis in axes))
    corners = [parameter_values(model, {**(parameters or {}), **dict(end)}) for end in ends]
    values = parameter_values(model, parameters)
    if initial:
        for corner in corners:
            with suppress(InputError):
                initial_state(model, corner, initial)
                break
        else:
            initial_state(model, values, initial)
    return axes, values, at_start_totals(model, values, initial, names)


@dataclass(frozen=True)
class Linearisation:
    """A curve's equations at a point, and the surfaces that it must stay on the positive side of.

    Each argument of each minimum has a switching surface, where it becomes the least. Then come a
    surface where each remainder pool is empty, and the two ends of each axis.
    """

    residual: Floats
    jacobian: Floats
    surfaces: Floats
    normals: Floats


class Space:
    """The equilibria on a face as the axes vary. With two axes a ``condition`` picks a curve."""

    def __init__(
        self,
        face: Face,
        parameters: Mapping[str, float],
        axes: Sequence[Axis],
        condition: Callable[[Space, Floats, Indices], Floats] | None = None,
    ) -> None:
        self.face, self.field, self.axes, self.condition = face, face.field, axes, condition
        self.size, self.fixed = len(face.present), parameters
        self._base = np.array(list(parameters.values()))
        self._columns = 1 + np.concatenate([face.present, self.field.size + np.arange(len(axes))])
        ends = np.eye(self.size + len(axes))[self.size :]
        self._end_normals = np.vstack([ends, -ends])
        self._end_offsets = np.array([0.0] * len(axes) + [axis.length for axis in axes])

    def parameters(self, points: Floats) -> Floats:
        rows = np.empty((len(points), len(self._base)))
        rows[:] = self._base
        for k, axis in enumerate(self.axes):
            rows[:, axis.index] = axis.value(points[:, self.size + k])
        return rows

    def values(self, point: Floats) -> list[float]:
        """The value of each axis's parameter. A point on the end of a range gets that end."""
        found = []
        for axis, place in zip(self.axes, point[self.size :], strict=True):
            inside = float(axis.value(place)) if place < axis.length - 1e-11 else axis.high
            found.append(inside if place > 1e-11 else axis.low)
        return found

    def sample(self, points: Floats, branches: Indices | int) -> Sample:
        directions = np.zeros((len(points), DIRECTIONS * len(self._base)))
        for k, axis in enumerate(self.axes):
            directions[:, k * len(self._base) + axis.index] = axis.slope(points[:, self.size + k])
        logs = self.face.embed(points[:, : self.size])
        return self.field(logs, self.parameters(points), branches, directions)

    def branches_at(self, points: Floats) -> Indices:
        """The branch that each minimum takes at each point, where it can be held."""
        return self.face.hold(self.sample(points, FREE).branches)

    def jacobians(self, points: Floats, branches: Indices) -> Floats:
        """Of the per-capita rates on the face, in its log states."""
        return self.face.system(self.sample(points, branches))[1]

    def equations(self, point: Floats, branches: Indices) -> tuple[Floats, Floats, Sample]:
        sample = self.sample(point[None], branches)
        rates = sample.rates[0, self.face.present]
        residual, jacobian = rates[:, 0], rates[:, self._columns]
        jacobian[:, : self.size] -= np.diag(residual)
        if self.condition:
            shifts = _DIFFERENCE * np.eye(len(point))
            around = np.vstack([point + shifts, point - shifts, point])
            found = self.condition(self, around, branches)
            gradient = (found[: len(point)] - found[len(point) : -1]) / (2 * _DIFFERENCE)
            residual, jacobian = np.append(residual, found[-1]), np.vstack([jacobian, gradient])
        scale = abs(jacobian).max(axis=1, initial=0.0) + 1e-18
        return residual / scale, jacobian / scale[:, None], sample

    def local(self, point: Floats, branches: Indices) -> Linearisation:
        residual, jacobian, sample = self.equations(point, branches)
        owner, arguments = self.field.owner, sample.arguments[0]
        held = (self.field.first + sample.branches[0])[owner]
        gaps = arguments - arguments[held]
        scale = np.linalg.norm(gaps[:, self._columns], axis=1) + abs(gaps[:, 0])
        gaps /= (scale + 1e-4 * abs(arguments[held, 0]) + 1e-300)[:, None]
        gaps[(held == np.arange(len(owner))) | ~self.face.holdable[owner], 0] = np.inf
        rows = np.vstack([gaps, sample.shares[0]])
        ends = self._end_normals @ point + self._end_offsets
        normals = np.vstack([rows[:, self._columns], self._end_normals])
        return Linearisation(residual, jacobian, np.concatenate([rows[:, 0], ends]), normals)

    def spectrum(self, points: Floats, branches: Indices | int) -> Spectrum:
        return self.face.spectrum(points[:, : self.size], self.parameters(points), branches)

    def longest_step(self, point: Floats, tangent: Floats) -> float:
        """A step that moves no parameter far, on an even scale or on a logarithmic one."""
        speeds = abs(tangent[self.size :])
        longest = 0.2 if speeds.max() > 0.01 else 1.0
        for axis, place, speed in zip(self.axes, point[self.size :], speeds, strict=True):
            even = (axis.high - axis.low) / float(axis.slope(place))
            longest = min(longest, min(even, axis.length) / 50 / (speed + 1e-12))
        return longest
