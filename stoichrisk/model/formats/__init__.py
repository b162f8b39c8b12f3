"""Users' own models, and models in the formats of other tools."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import tomli_w

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.files import parse_toml, read_text
from stoichrisk.model.formats.definition import model_from
from stoichrisk.model.formats.flow_checks import check_flows, check_network, fault
from stoichrisk.model.formats.sbml_export import to_sbml
from stoichrisk.model.formats.sbml_import import from_sbml
from stoichrisk.model.formats.schema import ModelFile
from stoichrisk.model.formats.xpp import to_xpp
from stoichrisk.model.model import Model

__all__ = [
    "KINDS",
    "define_model",
    "event_fault",
    "load_model",
    "parse_model",
    "to_sbml",
    "to_xpp",
    "with_start",
]

KINDS = {".toml": "toml", ".xml": "sbml", ".sbml": "sbml"}


def load_model(path: str | Path) -> Model:
    """Read your own model from a file.

    Parameters
    ----------
    path
        A TOML model file (.toml) or an SBML file (.xml, .sbml).

    Returns
    -------
    Model
        What ``run`` and the other functions take as their source.

    Examples
    --------
    >>> with open("lke.xml", "w", encoding="utf-8") as file:
    ...     print(sr.export("lke", "sbml"), file=file)
    >>> sr.load_model("lke.xml").defaults["K"]
    0.75
    """
    suffix = Path(path).suffix.lower()
    if suffix not in KINDS:
        raise InputError(f"{path}: the name of a model file must end in {', '.join(KINDS)}.")
    text = read_text(path)
    try:
        return parse_model(text, KINDS[suffix])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@lru_cache(maxsize=16)
def parse_model(text: str, kind: str) -> Model:
    """The model in a text of kind "toml" or "sbml". It keeps both as its ``origin``."""
    if kind not in KINDS.values():
        raise unknown_name("kind of model text", kind, dict.fromkeys(KINDS.values()))
    model = from_sbml(text) if kind == "sbml" else model_from(parse_toml(text, "the model"))
    return replace(model, origin=(text, kind))


def with_start(model: Model, initial: Mapping[str, float]) -> Model:
    """The model whose SBML initial assignments follow these starts, and not those of its file."""
    followed = tuple(sorted((n, float(x)) for n, x in initial.items() if n in model.followed))
    return _restarted(model, followed) if followed else model


@lru_cache(maxsize=64)
def _restarted(model: Model, starts: tuple[tuple[str, float], ...]) -> Model:
    assert model.origin is not None
    return replace(from_sbml(model.origin[0], dict(starts)), origin=model.origin)


def event_fault(model: Model, parameters: Mapping[str, float], start: Mapping[str, float]) -> str:
    """Why the flows of a user's model are no random events at these values, if they are not."""
    if not (model.needs_check and model.origin):
        return ""
    return _event_fault(model.origin, tuple(parameters.items()), tuple(start.items()))


@lru_cache(maxsize=256)
def _event_fault(origin: tuple[str, str], parameters: tuple, start: tuple) -> str:
    model, state = parse_model(*origin), dict(start)  # as it was before any option or forcing
    values = model.defaults | {name: x for name, x in parameters if name in model.defaults}
    if origin[1] == "sbml":
        return fault(check_network, model, values, state)
    written = not ModelFile.checked(parse_toml(origin[0], "the model")).equations
    return fault(check_flows, model, values, state, written=written)


def define_model(
    name: str,
    *,
    pools: Mapping[str, Mapping[str, Any] | float],
    flows: Sequence[Mapping[str, Any]] = (),
    equations: Mapping[str, str | float] | None = None,
    **more: Any,
) -> Model:
    """Your own model, from the keys of a model file as Python values. Formulas are text.

    Parameters
    ----------
    name
        The name of the model.
    pools
        For each population or nutrient its ``role``, its ``start`` per litre and, if it is
        living, the ``mass`` of one individual, in mg. A number is the start of a species.
    flows
        Each has a ``rate`` per litre and day, and the ``changes`` that a unit of it makes to pools.
    equations
        In place of ``flows``, the rate of change of each state, per unit of time. The model
        displays the random events that are chosen for them.
    **more
        The other keys of a model file, such as ``parameters``, ``terms`` and ``balances``.

    Returns
    -------
    Model
        What ``run`` and the other functions take as their source.

    Examples
    --------
    >>> model = sr.define_model(
    ...     "decline",
    ...     parameters={"d": 0.1},
    ...     pools={"n": {"role": "species", "start": 20}},
    ...     flows=[{"name": "death", "rate": "d * n", "changes": {"n": -1}}],
    ... )
    >>> round(sr.solve(model, days=10).final["n"], 2)
    7.36
    >>> logistic = sr.define_model("logistic", pools={"N": 3}, equations={"N": "N*(1 - N/5)"})
    >>> [flow.rate for flow in logistic.flows]
    [N, N**2/5]
    """
    try:
        dynamics: dict[str, Any] = {"flows": flows} if flows else {}
        dynamics |= {"equations": equations} if equations else {}
        text = tomli_w.dumps({"name": name, **more, "pools": pools, **dynamics})
    except (TypeError, RecursionError) as error:
        raise InputError(
            f"{name}: a model is made of text, numbers, lists and dictionaries ({error})."
        ) from None
    return parse_model(text, "toml")
