"""The volume and body masses that turn densities into head counts."""

from collections.abc import Mapping
from dataclasses import dataclass

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.model import Model, Pool
from stoichrisk.model.values import finite_number
from stoichrisk.units import INDIVIDUALS, convert, convertible, counts_individuals

MOST_INDIVIDUALS = 1e30


@dataclass(frozen=True)
class Habitat:
    """``volume`` in litres, and the carbon ``mass`` of one individual of each living pool.

    Mass 0 keeps a pool continuous. With several ``patches``, head counts are their sums and
    densities their means. Each has that volume, unless it is ``divided`` among them.
    """

    volume: float
    mass: Mapping[str, float]
    patches: int = 1
    divided: bool = False

    @property
    def patch(self) -> "Habitat":
        return Habitat(self.volume / self.patches if self.divided else self.volume, self.mass)

    @property
    def counted(self) -> tuple[str, ...]:
        return tuple(name for name, mass in self.mass.items() if mass > 0)

    def unit(self, pool: str) -> float:
        """The density of one individual; 1 for a continuous pool, which is held as a density."""
        litres = self.volume if self.divided else self.volume * self.patches
        return self.mass[pool] / litres if self.mass.get(pool) else 1.0

    def check_start(self, pool: str, density: float) -> None:
        """Refuse a starting density that rounds to no individual, or to too many."""
        exact = density / self.patch.unit(pool)
        place = f"habitat: {pool} = {density:g} in volume = {self.patch.volume:g} at mass.{pool} = "
        place += f"{self.mass[pool]:g} is {exact:.3g} individuals"
        if exact > MOST_INDIVIDUALS:
            raise InputError(f"{place}; at most {MOST_INDIVIDUALS:g} are allowed.")
        if density > 0 and round(exact) == 0:
            raise InputError(
                f"{place}, too small for one. Use a volume of at least "
                f"{self.mass[pool] / density:.3g}, or a smaller mass."
            )


def mass_unit(pool: Pool) -> str:
    """The unit of the mass of one individual: the pool's, times a litre."""
    per_litre = pool.unit.endswith(("/L", "/l"))
    return pool.unit[:-2] if per_litre else pool.unit and f"({pool.unit}) L"


def holds_head_count(pool: Pool) -> bool:
    """Whether the model declares a pool in individuals, and not in individuals per litre."""
    return counts_individuals(pool.unit) and convertible(pool.unit, INDIVIDUALS)


def mass_of_unit(pool: Pool, litres: float) -> float | None:
    """The mass that a pool's unit implies, if that counts individuals.

    A head count is the same in any volume. An area, as in "individuals/ha", stands for the litre.
    """
    if not counts_individuals(pool.unit):
        return None
    if holds_head_count(pool):
        return litres
    per_litre = f"{INDIVIDUALS}/L"
    if convertible(per_litre, pool.unit):
        return convert(1, per_litre, pool.unit, field=f"pools.{pool.name}.unit")
    return 1.0


def default_mass(pool: Pool, litres: float) -> float:
    """What the pool's unit implies, unless the model gives it a mass of its own."""
    if (implied := mass_of_unit(pool, litres)) is None:
        return pool.mass
    from stoichrisk.model.formats.definition import MASSES

    return implied if pool.mass in (1, MASSES[pool.role]) else pool.mass


def habitat_for(model: Model, volume: object, mass: Mapping[str, object] | None = None) -> Habitat:
    """A checked habitat, with the model's default masses wherever none is given."""
    litres = finite_number("habitat.volume", volume)
    if litres <= 0:
        raise InputError(f"habitat.volume = {volume!r} is not allowed: it must be above 0 litres.")
    masses = {pool.name: default_mass(pool, litres) for pool in model.living}
    for name, value in (mass or {}).items():
        if name not in masses:
            raise unknown_name("habitat.mass (living pools only)", name, masses)
        masses[name] = finite_number(f"habitat.mass.{name}", value)
        if masses[name] < 0:
            raise InputError(
                f"habitat.mass.{name} = {value!r} is not allowed: it must be above 0, "
                "or 0 for a continuous pool."
            )
    for name, each in masses.items():
        if each > 0 and not 1e-60 < each / litres < 1e60:
            raise InputError(
                f"habitat: mass.{name} / volume = {each:g} / {litres:g} is not allowed: "
                "it must lie between 1e-60 and 1e60."
            )
    for flow in model.flows:
        if flow.reaction and len({masses.get(name, 0.0) for name in flow.changes} - {0.0}) > 1:
            raise InputError(
                f"habitat.mass: the reaction {flow.name!r} moves whole individuals of "
                f"{', '.join(flow.changes)} together, so these need one and the same mass."
            )
    if (delay := model.delay) and masses[delay.source] != masses[delay.target]:
        raise InputError(
            f"habitat.mass: {delay.source} = {masses[delay.source]:g} and {delay.target} = "
            f"{masses[delay.target]:g} is not allowed: in {model.id} one juvenile becomes one "
            "adult with the same carbon, so both need one mass."
        )
    return Habitat(litres, masses)
