"""Turns a scenario's quantities, such as ``"250 mL"``, into numbers in the model's own units."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from stoichrisk.ensemble.scenario.keys import Key, KeyPath, find_key, leaves, value_at, with_value
from stoichrisk.ensemble.scenario.names import spelled, spelling, summed_pools
from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.errors import InputError
from stoichrisk.model.model import Model
from stoichrisk.model.validation import AS_COUNT, AS_PARAMETER, Section, Unit
from stoichrisk.stochastic.habitat import mass_unit
from stoichrisk.units import (
    INDIVIDUALS,
    as_texts,
    convert,
    convertible,
    rounded,
    split_quantity,
    substances,
)

PER_LITRE = f"{INDIVIDUALS}/L"
Options = TypeVar("Options", bound=Section)


@dataclass(frozen=True)
class Reader:
    """Reads quantities for a ``model``. Head counts need the habitat of resolved ``settings``."""

    model: Model
    settings: Settings | None = None

    def units(self, key: Key) -> list[str]:
        """The key's own unit, and then those that become it only by way of the habitat."""
        model, text = self.model, key.unit.text
        if text == "{parameter}":
            return [model.parameter(self._name(key, model.defaults)).unit]
        if text == "{state}":
            name = self._name(key, model.state_names)
            living = any(pool.name == name for pool in model.living)
            return [model.describe(name)[1], *[INDIVIDUALS, PER_LITRE] * living]
        if text == "{pool}":
            known = {
                **{p.name: p.unit for p in model.parameters},
                **{p.name: p.unit for p in model.pools},
            }
            name = self._name(key, known)
            return [
                known[name],
                *[INDIVIDUALS, PER_LITRE] * any(p.name == name for p in model.living),
            ]
        if text == "{mass}":
            return [mass_unit(model.pool(self.pools(key)[0]))]
        if key.unit == AS_COUNT:
            return [INDIVIDUALS, PER_LITRE, model.pool(self.pools(key)[0]).unit]
        return [text.format(time=model.time_unit)]

    def measure(self, key: Key, given: object, field: str) -> tuple[float, str]:
        """A quantity in the first of the key's ``units`` that fits it, and that unit."""
        if (quantity := split_quantity(given)) is None:
            raise InputError(f"{field} = {given!r} is not allowed: it must be a number and a unit.")
        number, unit = quantity
        own, *others = self.units(key)
        if key.unit.text == "{mass}" and own and convertible(unit, f"{own}/{INDIVIDUALS}"):
            return convert(number, unit, f"{own}/{INDIVIDUALS}", field=field), own
        wanted = next((each for each in (own, *others) if each and convertible(unit, each)), own)
        if not wanted and "{" in key.unit.text and not convertible(unit, ""):
            raise InputError(
                f"{field} = {given!r} is not allowed: {self.model.id} declares no unit for "
                f"{key.name}. Give a bare number, or declare its unit in the model."
            )
        if "{time}" in key.unit.text and not convertible(self.model.time_unit, "day"):
            raise InputError(
                f"{field} = {given!r} is not allowed: the length of one {self.model.time_unit} of "
                f"{self.model.id} is not known. Give a bare number."
            )
        self._check_substance(unit, wanted, field)
        number = convert(number, unit, wanted, field=field, difference=key.unit.difference)
        if wanted == INDIVIDUALS != own and number % 1:
            raise InputError(
                f"{field} = {given!r} is not allowed: it must be a whole number of individuals."
            )
        return number, wanted

    def read(self, key: Key, given: object, field: str) -> tuple[float, bool]:
        """A quantity in the key's own unit, and whether that depends on the habitat."""
        number, unit = self.measure(key, given, field)
        if unit == self.units(key)[0]:
            return number, False
        if self.settings is None:
            raise InputError(f"{field} = {given!r} is not allowed: it needs a habitat.")
        volume, patches = self.settings.habitat.volume, self.settings.patches
        if key.path[0] == "extinction" and not patches.divided:  # it is for all the patches
            volume *= patches.count
        elif key.path[0] == "events" and patches.divided:  # they act in each
            volume /= patches.count
        if key.unit == AS_COUNT and unit == PER_LITRE:
            return rounded(number * volume), True
        pools = self.pools(key)
        mass, *others = {self.settings.habitat.mass[name] for name in pools}
        if others or not mass:
            reason = "differ in mass" if others else "is continuous, at a habitat.mass of 0"
            raise InputError(
                f"{field} = {given!r} is not allowed: {' and '.join(pools)} {reason}. "
                f"Give it in {self.units(key)[0] or 'the unit of the model'}."
            )
        if key.unit == AS_COUNT:
            return rounded(number * volume / mass), True
        return rounded(number * mass / (volume if unit == INDIVIDUALS else 1)), True

    def _check_substance(self, given: str, wanted: str, field: str) -> None:
        """Where a model has mg C beside plain mg, the latter is biomass and not carbon."""
        if convertible(given, wanted) and (more := substances(given) - substances(wanted)):
            units = [p.unit for p in self.model.parameters] + [p.unit for p in self.model.pools]
            if named := more & set().union(*map(substances, units)):
                raise InputError(
                    f"{field}: {given!r} cannot be converted to {wanted}: {self.model.id} has "
                    f"other units for {named.pop()}, so this mass is of something else."
                )

    def _name(self, key: Key, allowed: Collection[str]) -> str:
        """The stages of a pool are alike, so the first stands for them all."""
        name, sums = str(key.name), summed_pools(self.model)
        if whole := spelling(name, sums, self.model):
            name = sums[whole][0]
        return spelled(f"{key.path[0]} of {self.model.id}", name, allowed, self.model)

    def pools(self, key: Key) -> tuple[str, ...]:
        """Those whose individuals a key counts."""
        if key.name is not None:
            return (self._name(key, [pool.name for pool in self.model.living]),)
        return self.settings.extinction.watched.pools if self.settings else (self.model.grazer,)


def quantities_in(
    tables: Mapping[str, Any], root: type[Section] = Settings
) -> Iterator[tuple[KeyPath, Key, Any]]:
    """Each number with a unit that stands where a number may: its path, its key and itself."""
    for path, value in leaves(tables):
        if isinstance(value, int | float) or (quantity := split_quantity(value)) is None:
            continue
        key = find_key(path, root)
        if key is None or not key.numeric or key.path[0] == "sweep":
            continue
        if str in key.kinds and not _could_be(quantity[1], key.unit):  # such as "3 May 2024"
            continue
        if key.unit == AS_PARAMETER and value_at(tables, (*path[:2], "relative")) is True:
            key = Key(key.path, key.kinds)  # such a forcing holds factors
        yield (
            path,
            key,
            value,
        )


def _could_be(unit: str, declared: Unit) -> bool:
    return convertible(unit, declared.text.replace("{time}", "day"))


def with_texts(value: Any) -> Any:
    """Nested tables and lists, with each of pint's quantities as a text, and NumPy's numbers and
    arrays as Python's."""
    if isinstance(value, Mapping):
        return {key: with_texts(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_texts(item) for item in value]
    value = as_texts(value)
    is_numeric = getattr(getattr(value, "dtype", None), "kind", None) in ("i", "u", "f")
    return value.tolist() if is_numeric else value


def checked_options(kind: type[Options], model: Model, /, **given: Any) -> Options:
    """The keywords of an analysis, of which those that declare a unit may be quantities."""
    given = {name: with_texts(value) for name, value in given.items()}
    for path, key, value in list(quantities_in(given, kind)):
        given = with_value(given, path, Reader(model).read(key, value, path[0])[0])
    return kind.checked(given)


def in_unit(model: Model, unit: Unit, given: Any, field: str, name: str | None = None) -> Any:
    """One quantity as a number. Anything else is left for its own check."""
    if split_quantity(given) is None:
        return given
    return Reader(model).read(Key((field,), (float,), unit, name), given, field)[0]
