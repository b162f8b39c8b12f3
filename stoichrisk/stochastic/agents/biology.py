"""What individuals are like, beyond what the model's equations say."""

from dataclasses import dataclass

MOST_AGENTS = 1_000_000
RESPIRED_BY_DEFAULT = 0.5


@dataclass(frozen=True)
class LifeHistory:
    """Bodies that grow and shrink. An adult has the habitat's mass, and a ``newborn`` that share.

    At each moult an adult turns its surplus into newborns, and an individual starves if it is
    under the share ``starvation`` of the most that it has weighed. If ``respiring``, the model's
    parameter ``respired_fraction`` says how much of the grazer's loss is respiration.
    """

    newborn: float
    moult_interval: float
    starvation: float = 0.0
    respiring: bool = False


@dataclass(frozen=True)
class Trait:
    """A parameter of which each individual has its own multiple.

    The multiple's logarithm has the standard deviation ``sd`` among the founders, and
    ``mutation`` between parent and offspring.
    """

    parameter: str
    sd: float = 0.0
    mutation: float = 0.0

    @property
    def spacing(self) -> float:
        """Logarithms lie on a grid, so that individuals fall into a limited number of clones."""
        return max(self.sd / 4, self.mutation)


@dataclass(frozen=True)
class Biology:
    life_history: LifeHistory | None = None
    traits: tuple[Trait, ...] = ()
