"""A model as a paper presents it: equations, then tables of states, parameters and flows.

``Model`` displays itself with this, so its classes cannot be imported here.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import sympy as sp

from stoichrisk.model.lookup import Lookup
from stoichrisk.model.markup import Markdown, Markup
from stoichrisk.model.schedule import assignments
from stoichrisk.model.smooth import Soft
from stoichrisk.model.symbolic import Least

_LATEX_LINE = 260  # characters of LaTeX that about fill the width of a page
CHOSEN = "The random events were chosen from equations or net rates, and they set the risk."


def chosen_events(model: Any) -> list[str]:
    """A line for each kind of random event, unless the user gave them one by one."""
    lines = []
    for flow in model.flows if model.events_chosen else ():
        living = {n: c for n, c in flow.changes.items() if model.pool(n).living}
        steps = [f"{name} {_step(change, flow.reaction, model)}" for name, change in living.items()]
        if steps:
            size = abs(next(iter(living.values()))) if len(living) == 1 and not flow.reaction else 1
            lines.append(f"{', '.join(steps)} at the rate {formula_text(size * flow.rate)}")
    return lines


def _step(change: sp.Expr, whole: bool, model: Any) -> str:
    value = float(sp.S(change).xreplace({sp.Symbol(n): x for n, x in model.defaults.items()}))
    return f"{'+' if value > 0 else '-'} {abs(value) if whole else 1:g}"


def describe_model(model: Any, markup: Markup) -> list[str]:
    text, code = markup.text, markup.code

    def formula(expression: sp.Expr | float) -> str:
        return code(formula_text(expression))

    def changes(flow: Any) -> str:
        return ", ".join(f"{n}: {formula(c)}" for n, c in flow.changes.items()) + "".join(
            f"; its share of {store} {'goes to ' + ', '.join(gains) if gains else 'leaves'}"
            for store, gains in flow.takes.items()
        )

    masses = {pool.name: f"{pool.mass:g}" for pool in model.living}
    states = [
        [code(s.name), *map(text, model.describe(s.name)), formula(s.start), masses.get(s.name, "")]
        for s in model.states
    ]
    parameters = [
        [code(p.name), f"{p.default:g}{' *' * p.own}", text(p.unit), _range(p), text(p.meaning)]
        for p in model.parameters
    ]
    flows = [
        [text(f.name), "" if f.kind == "other" else str(f.kind), formula(f.rate), changes(f)]
        for f in model.flows
    ]
    facts = [
        f"- {code(name)}, the {text(model.pool(name).meaning)}, is {formula(value)}."
        for name, value in model.pools_from_states.items()
        if name not in model.state_names
    ]
    facts += [
        f"- {formula(c.lesser)} must be {'at most' if c.closed else 'below'} {formula(c.greater)}: "
        f"{c.reason}."
        for c in model.constraints
    ]
    facts += [
        f"- {code(x.pool)} is limited by {text(' or '.join(x.factors))}." for x in model.limits
    ]
    facts += [f"- {line}." for line in _own_events(model, formula, code)]
    if model.events_chosen:
        facts.append(f"- {CHOSEN} Each flow of a living pool above is one kind of event.")
    facts += [f"- Warning: {text(warning)}" for warning in model.warnings]
    if any(parameter.own for parameter in model.parameters):
        facts.append("- A default marked * is our own choice, not a published value.")
    source = model.citation and f"Source: {model.citation}."
    return [
        markup.heading(model.id),
        text(f"{model.title}. {source} {model.notes}"),
        markup.math(_latex(model)) if isinstance(markup, Markdown) else _equations(model),
        markup.table(["State", "Meaning", "Unit", "Start", "Mass of one, mg"], states),
        markup.table(["Parameter", "Default", "Unit", "Range", "Meaning"], parameters),
        markup.table(["Flow", "Kind", "Rate", "Changes"], flows),
        "\n".join(facts),
    ]


def _own_events(
    model: Any, formula: Callable[[Any], str], code: Callable[[str], str]
) -> Iterator[str]:
    """Times are given at the default parameters."""

    def setting(pairs: Iterable[tuple[str, sp.Expr]]) -> str:
        return ", ".join(f"{code(name)} becomes {formula(value)}" for name, value in pairs)

    def number(time: sp.Expr | float) -> float:
        return float(sp.S(time).subs(model.defaults))

    for event in model.events:
        times = [f"{time:.8g}" for time in map(number, event.at) if time >= 0]
        when = f"At time {', '.join(times)}" if times else "At other parameters"
        if event.every is not None:
            every, first, last = map(number, (event.every, event.first, event.last))
            when = f"Every {every:g} from time {first:.8g}" + f" to {last:.8g}" * (last < math.inf)
        if pairs := assignments([event], ()):
            yield f"{when}, {setting(pairs)}"
    for event in model.triggered:
        later = f" and {formula(event.delay)} has passed" * (event.delay != 0)
        yield f"When {formula(event.trigger)} turns true{later}, {setting(event.values.items())}"


def formula_text(expression: sp.Expr | float) -> str:
    """A formula on one line, in the notation of a model file."""
    shown = _with_min_and_max(expression).replace(Lookup, lambda t, _: sp.Function("table")(t))
    shown = shown.replace(Soft, lambda n, _i, _j, a, b: sp.Function(f"min_{float(n):g}")(a, b))
    return str(_Printer({"full_prec": False}).doprint(shown)).replace("**", "^")


class _Printer(sp.printing.StrPrinter):
    def _print_Piecewise(self, node: sp.Piecewise) -> str:
        if [value for value, _ in node.args] == [1, 0] and node.args[1][1] is sp.true:
            return f"({self._print(node.args[0][1])})"
        parts = [part for piece in node.args for part in piece if part is not sp.true]
        return f"piecewise({', '.join(map(self._print, parts))})"

    def _print_Relational(self, node: sp.Rel) -> str:
        return f"{self._print(node.lhs)} {node.rel_op} {self._print(node.rhs)}"

    def _print_Not(self, node: sp.Not) -> str:
        return f"(not ({self._print(node.args[0])}))"


def _with_min_and_max(expression: sp.Expr | float) -> sp.Expr:
    def named(*args: sp.Expr) -> sp.Expr:
        if all(arg.could_extract_minus_sign() for arg in args) or 0 in args:
            return -sp.Function("max")(*(-arg for arg in args))
        return sp.Function("min")(*args)

    return sp.S(expression).replace(Least, named)


def _range(parameter: Any) -> str:
    high = "inf)" if parameter.high == math.inf else f"{parameter.high:g}]"
    return (
        f"{'[' if parameter.closed and parameter.low > -math.inf else '('}{parameter.low:g}, {high}"
    )


def _equations(model: Any) -> str:
    return "\n".join(
        f"{name} -> {name}*exp({formula_text(model.per_capita(name))})"
        if model.discrete
        else f"d{name}/dt = {formula_text(rate)}"
        for name, rate in model.equations.items()
    )


def _latex(model: Any) -> str:
    lines = []
    for name, rate in model.equations.items():
        state = sp.latex(sp.Symbol(name))
        if model.discrete:
            growth = sp.latex(_with_min_and_max(model.per_capita(name)))
            lines.append(rf"{state} &\mapsto {state} \exp\left({growth}\right)")
            continue
        line, *terms = map(sp.latex, _with_min_and_max(rate).as_ordered_terms())
        for term in terms:
            line += " \\\\\n&\\quad " if len(line.rpartition("\n")[2] + term) > _LATEX_LINE else " "
            line += term if term[0] == "-" else f"+ {term}"
        lines.append(rf"\frac{{d{state}}}{{dt}} &= {line}")
    body = " \\\\\n".join(lines).replace(r"\operatorname", r"\mathrm")
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"
