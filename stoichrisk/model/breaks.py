"""The times at which a solver must stop, read from the rates' formulas in time.

An adaptive solver cannot see a pulse that falls between the times at which it looks. So each part
of a formula that holds no pool is cut into monotone pieces, from the innermost part outwards. On
such a piece bisection finds every switch of the next part, however brief the pulse that it makes.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache
from itertools import combinations

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from stoichrisk.compiler.expressions import Evaluator
from stoichrisk.compiler.lanes import INTEGER, MASK, where
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Program
from stoichrisk.errors import ComputationError
from stoichrisk.model.acting import last_irregular_event
from stoichrisk.model.lookup import Lookup
from stoichrisk.model.model import Model
from stoichrisk.model.symbolic import TIME, Least

Times = NDArray[np.float64]
Function = Callable[[Times], Times]

MOST_BREAKS = 1_000_000
BEFORE, AFTER = 1 - 2e-15, 1 + 1e-14  # a break's time, times these, is safely on that side of it
_SAME = 8e-15  # relative: times closer than this are one break
_FOR_EVER = 1e9
_RECURRING = 2000  # a formula that switches more often by then is taken never to stop
_AREA = 0.02  # a piece's change times its length, as a share of the area of its rise or fall
_FLAT = 0.25  # a piece that changes by less than this share of its value is not cut further


def breaks(
    model: Model,
    parameters: Mapping[str, float],
    start: float,
    end: float,
    step: float,
    *,
    waves: bool = True,
) -> Times:
    """Where the rates jump or bend between two times, and enough further times to trace any rise
    or fall too quick for steps of length ``step``: that of a plain sine wave only if ``waves``."""
    model = model.between_events
    if model.autonomous or model.discrete:
        return np.empty(0)
    values = tuple(parameters[name] for name in _formulas(model).names)
    switches, knots = _read(model, values, start, end, waves)
    short = np.diff(knots) < step
    found = np.union1d(switches, knots[1:-1][short[1:] | short[:-1]])
    return found[(np.diff(found, prepend=start) > _SAME * found) & (found < end)]


def last_break(model: Model, parameters: Mapping[str, float]) -> float:
    """The time of the last break or event, or 0, but for those that repeat for ever."""
    try:
        last = float(breaks(model, parameters, 0.0, _FOR_EVER, 1.0, waves=False).max(initial=0.0))
    except ComputationError:
        last = math.inf
    last = last if last < _FOR_EVER / 2 else 0.0
    return max((last, *model.breaks, last_irregular_event(model, parameters)))


def timing_parameters(model: Model) -> list[str]:
    """The parameters that can move a pulse, and do not merely set its height."""
    names: set[str] = set()
    model = model.between_events
    for part in () if model.autonomous or model.discrete else _formulas(model).parts:
        fixed = (Lookup, sp.sin, sp.cos) if part.is_Pow or isinstance(part, sp.exp) else (Lookup,)
        scaling = part.is_Add or part.is_Mul or isinstance(part, sp.Piecewise)
        if not scaling and part.xreplace({n: sp.Dummy() for n in part.atoms(*fixed)}).has(TIME):
            names |= {symbol.name for symbol in part.free_symbols - {TIME}}
    return sorted(names)


class _Formulas:
    """The ``parts`` of a model's rates that vary with time and with no pool, compiled."""

    def __init__(self, model: Model) -> None:
        self.known = {TIME, *(sp.Symbol(parameter.name) for parameter in model.parameters)}
        rates = [*(flow.rate for flow in model.flows), *model.remainders.values()]
        self.outermost = list(dict.fromkeys(p for rate in rates for p in self._outermost(rate)))
        self.waves = {part for part in self.outermost if _is_wave(part)}
        nodes = (node for part in self.outermost for node in sp.preorder_traversal(part))
        timed = [node for node in nodes if _is_value(node) and node.has(TIME)]
        timed += [switch for node in timed for switch, _ in _switches(node)]
        self.parts = {part: f"part{number}" for number, part in enumerate(dict.fromkeys(timed))}
        self.names = sorted({s.name for part in self.parts for s in part.free_symbols - {TIME}})
        program = Program()
        for part, name in self.parts.items():
            with program.function(name, 3) as (given, times, out):
                values = {sp.Symbol(n): given[place] for place, n in enumerate(self.names, 1)}
                with program.repeat(given[0].to(INTEGER)) as index:
                    value = Evaluator(program, values | {TIME: times[index]}, values)(part)
                    out[index] = where(value, 1.0, 0.0) if value.kind == MASK else value
        self._library = Library(program)

    def _outermost(self, node: sp.Basic) -> Iterator[sp.Basic]:
        if not node.has(TIME):
            return
        if _is_value(node) and node.free_symbols <= self.known:
            yield node
            return
        parts = node.args
        if node.is_Add or isinstance(node, Least):  # its terms without a pool act as one
            free = [part for part in parts if part.free_symbols <= self.known]
            if len(free) > 1:
                parts = (node.func(*free), *(part for part in parts if part not in free))
        for part in parts:
            yield from self._outermost(part)

    def function(self, part: sp.Basic, values: list[float]) -> Function:
        given = np.array([0.0, *values])

        def function(times: Times) -> Times:
            given[0], out = times.size, np.empty(times.shape)
            self._library.call(self.parts[part], given, np.ascontiguousarray(times), out)
            return out

        return function


_formulas = lru_cache(maxsize=64)(_Formulas)


def _is_value(node: sp.Basic) -> bool:
    return isinstance(node, sp.Expr | sp.logic.boolalg.Boolean)


def _is_wave(node: sp.Basic) -> bool:
    """Whether it is a constant plus sine waves, which hide no pulse."""
    timed = [part for part in node.args if part.has(TIME)]
    if isinstance(node, sp.sin | sp.cos):
        return bool(timed[0].is_polynomial(TIME)) and not timed[0].diff(TIME).has(TIME)
    return bool(node.is_Add or (node.is_Mul and len(timed) == 1)) and all(map(_is_wave, timed))


def _switches(node: sp.Basic) -> list[tuple[sp.Expr, float | None]]:
    """What makes a node jump, bend or turn: an expression passing 0, or multiples of a spacing."""
    found: list[tuple[sp.Expr, float | None]] = []
    if node.is_Relational or isinstance(node, Least):
        found = [(a - b, None) for a, b in combinations(node.args, 2)]
    elif node.is_Pow or isinstance(node, sp.Abs | sp.exp | sp.tanh):  # the middle of a sigmoid
        found = [(node.args[0], None)]
    elif isinstance(node, sp.floor | sp.ceiling):
        found = [(node.args[0], 1.0)]
    elif isinstance(node, sp.sin | sp.cos):
        found = [(node.args[0], math.pi / 2)]
    return [(switch, spacing) for switch, spacing in found if switch.has(TIME)]


@lru_cache(maxsize=32)
def _read(
    model: Model, values: tuple[float, ...], start: float, end: float, waves: bool
) -> tuple[Times, Times]:
    """The jumps and bends, and the ends of pieces on which every formula is almost level."""
    formulas, switches = _formulas(model), [np.array(model.breaks, float)]

    most = MOST_BREAKS if end < _FOR_EVER else _RECURRING

    @cache
    def pieces(node: sp.Basic) -> Times:
        """Times between which the node is continuous and monotone."""
        inner = [pieces(part) for part in node.args if part.has(TIME)]
        if isinstance(node, Lookup):
            rows = np.array(node.args[1].rows[0])
            inner.append(np.clip(np.r_[np.nextafter(rows, -np.inf), rows], start, end))
        times = np.unique(np.concatenate([[start, end], *inner]))
        for switch, spacing in _switches(node):
            function = formulas.function(switch, list(values))
            before, after = _crossings(function, _with_turns(function, times), spacing, most)
            times = np.unique(np.r_[times, before, after])
            if not (node.is_Pow or isinstance(node, sp.sin | sp.cos | sp.exp | sp.tanh)):
                switches.append(after)
        if (node.is_Add or node.is_Mul or node.is_Pow) and len(inner) > 1:
            times = _with_turns(formulas.function(node, list(values)), times)
        return times

    knots = [np.array([start, end])]
    with np.errstate(all="ignore"):
        for part in formulas.outermost:
            if waves or part not in formulas.waves:
                knots.append(_traced(formulas.function(part, list(values)), pieces(part)))
    found, edges = np.unique(np.concatenate(switches)), np.unique(np.concatenate(knots))
    return found[found > start], edges[np.diff(edges, prepend=-np.inf) > _SAME * edges]


def _check_count(count: float, most: int = MOST_BREAKS) -> None:
    if count > most:
        raise ComputationError(
            f"the rates jump or turn in time more than {most:,} times. Shorten days, or "
            "replace the quickest formula in t by its mean."
        )


def _crossings(
    function: Function, times: Times, spacing: float | None, most: int
) -> tuple[Times, Times]:
    """The times either side of where a function, monotone between ``times``, passes a level."""
    values = function(times)
    ranks = np.floor(values / spacing) if spacing else np.sign(values)
    counts = np.nan_to_num(np.abs(np.diff(ranks)), posinf=0.0)
    counts = np.where(spacing is None or np.diff(times) < _SAME * times[1:], counts > 0, counts)
    _check_count(counts.sum(), most if spacing else MOST_BREAKS)
    piece = np.repeat(np.arange(len(counts)), counts.astype(int))
    number = np.arange(len(piece)) - np.searchsorted(piece, piece)
    rising = ranks[piece + 1] > ranks[piece]
    level = (np.minimum(ranks[piece], ranks[piece + 1]) + 1 + number) * spacing if spacing else 0.0
    # Times of one sign are ordered as their bits are, so that 64 halvings reach any of them.
    low, high = times[piece].view(np.int64), times[piece + 1].view(np.int64)
    while (high - low > 1).any():
        middle = low + (high - low) // 2
        value = function(middle.view(float))
        passed = (value >= level) == rising if spacing else np.sign(value) != ranks[piece]
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    return low.view(float), high.view(float)


def _with_turns(function: Function, times: Times) -> Times:
    """The times, and those of the extremes between them."""
    _check_count(len(times) / 4)
    shares = np.r_[0, 1e-6, 1e-3, np.arange(1, 8) / 8, 1 - 1e-3, 1 - 1e-6, 1]
    looks = times[:-1, None] + np.diff(times)[:, None] * shares
    values = function(looks)
    slopes = np.diff(values)
    slopes = np.sign(slopes) * (np.abs(slopes) > 1e-14 * np.abs(values).max(axis=1, keepdims=True))
    piece, place = np.nonzero(slopes[:, 1:] * slopes[:, :-1] < 0)
    low, high, sign = looks[piece, place], looks[piece, place + 2], slopes[piece, place, None]
    for _ in range(20 * bool(len(piece))):
        looks = np.linspace(low, high, 17, axis=1)
        best, width = (sign * function(looks)).argmax(axis=1), (high - low) / 16
        low, high = low + width * np.maximum(best - 1, 0), low + width * np.minimum(best + 1, 16)
    return np.union1d(times, low)


def _traced(function: Function, times: Times) -> Times:
    """Halve monotone pieces until straight lines follow each rise and fall, tails included."""
    whole = times
    while True:
        values, lengths = function(times), np.diff(times)
        piece = np.searchsorted(whole, times[:-1], "right") - 1
        sizes, changes = np.abs(values), np.abs(np.diff(values))
        least = np.minimum(sizes[1:], sizes[:-1])
        base = np.minimum.reduceat(least, np.searchsorted(times, whole[:-1]))
        areas = np.bincount(piece, lengths * (least - base[piece] + changes / 2))
        rough = (changes * lengths > _AREA * areas[piece]) & (changes > _FLAT * least)
        rough &= lengths > 4 * _SAME * np.maximum(times[1:], 1e-3)
        if not rough.any():
            return times
        times = np.union1d(times, (times[:-1] + lengths / 2)[rough])
        _check_count(len(times) / 4)
