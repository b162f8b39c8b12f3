"""Writes the manual's catalogue page from the definitions. Run as a module, it prints the page."""

import sympy as sp

from stoichrisk.model.catalogue import MODELS
from stoichrisk.model.model import Model, Parameter
from stoichrisk.model.symbolic import Least

_INTRODUCTION = """# The catalogue

This page is generated from the model definitions by
`python -m stoichrisk.model.catalogue.page > docs/catalogue.md`.

Each model is a set of pools and the flows between them; its equations are derived from those.
Time is in days. A default marked * is our own choice, not a published value. The sources are
cited as the dissertation of Peace (2014) and the thesis of Davies (2020) give them.
[Departures](departures.md) lists where we differ from a printed formula, and
[options](options.md) covers linear responses, smoothing and parameters that vary in time.
"""


def _readable(expression: sp.Expr | float) -> sp.Expr:
    """Minima and maxima under their usual names."""

    def named(*args: sp.Expr) -> sp.Expr:
        if all(arg.could_extract_minus_sign() for arg in args) or 0 in args:
            return -sp.Function("max")(*(-arg for arg in args))
        return sp.Function("min")(*args)

    return sp.S(expression).replace(Least, named)


def _code(expression: sp.Expr | float) -> str:
    return f"`{sp.sstr(_readable(expression), full_prec=False).replace('**', '^')}`"


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _range(parameter: Parameter) -> str:
    if parameter.low == -sp.oo:
        return "any"
    high = "inf)" if parameter.high == sp.oo else f"{parameter.high:g}]"
    return f"{'[' if parameter.closed else '('}{parameter.low:g}, {high}"


def _equations(model: Model) -> str:
    lines = []
    for name, rate in model.equations.items():
        state, rate = sp.Symbol(name), _readable(rate)
        if model.discrete:
            growth = sp.latex(_readable(model.per_capita(name)))
            lines.append(rf"{sp.latex(state)} &\mapsto {sp.latex(state)} \exp\left({growth}\right)")
            continue
        terms = [sp.latex(term) for term in rate.as_ordered_terms()]
        text = terms[0]
        for term in terms[1:]:
            crowded = len(text.rpartition("\n")[2] + term) > 260
            text += (" \\\\\n&\\quad " if crowded else " ") + (
                term if term[0] == "-" else f"+ {term}"
            )
        lines.append(rf"\frac{{d{sp.latex(state)}}}{{dt}} &= {text}")
    body = " \\\\\n".join(lines).replace(r"\operatorname", r"\mathrm")
    return f"```math\n\\begin{{aligned}}\n{body}\n\\end{{aligned}}\n```"


def _section(model: Model) -> list[str]:
    masses = {pool.name: f"{pool.mass:g}" for pool in model.living}
    states = [
        [f"`{s.name}`", *model.describe(s.name), _code(s.start), masses.get(s.name, "")]
        for s in model.states
    ]
    parameters = [
        [f"`{p.name}`", f"{p.default:g}{' *' if p.own else ''}", p.unit, _range(p), p.meaning]
        for p in model.parameters
    ]
    flows = [
        [
            flow.name,
            "" if flow.kind == "other" else str(flow.kind),
            _code(flow.rate),
            ", ".join(f"{n}: {_code(c)}" for n, c in flow.changes.items())
            + "".join(
                f"; its share of {store} {'goes to ' + ', '.join(gains) if gains else 'leaves'}"
                for store, gains in flow.takes.items()
            ),
        ]
        for flow in model.flows
    ]
    facts = [
        f"- `{name}`, the {model.pool(name).meaning}, is {_code(value)}."
        for name, value in model.pools_from_states.items()
        if name not in model.state_names
    ]
    facts += [
        f"- {_code(c.lesser)} must be {'at most' if c.closed else 'below'} {_code(c.greater)}: "
        f"{c.reason}."
        for c in model.constraints
    ]
    facts += [
        f"- `{limit.pool}` is limited by {' or '.join(limit.factors)}." for limit in model.limits
    ]
    return [
        f"## {model.id}",
        f"{model.title}. Source: {model.citation}. {model.notes}".strip(),
        _equations(model),
        _table(["State", "Meaning", "Unit", "Start", "Mass of one, mg"], states),
        _table(["Parameter", "Default", "Unit", "Range", "Meaning"], parameters),
        "" if model.discrete else _table(["Flow", "Kind", "Rate", "Changes"], flows),
        "\n".join(facts),
    ]


def catalogue_page() -> str:
    index = [[f"[`{m.id}`](#{m.id})", ", ".join(m.state_names), m.title] for m in MODELS.values()]
    blocks = [_INTRODUCTION.strip(), _table(["Model", "States", "What it is"], index)]
    blocks += [block for model in MODELS.values() for block in _section(model) if block]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    print(catalogue_page(), end="")
