"""What is asked of a comb, and in which units."""

from abc import ABC, abstractmethod
from typing import Any

from tncomb.programs.heralding import Leak, probability_program
from tncomb.programs.small import fidelity_program
from tncomb.sdp.blocks import Program
from tncomb.support.errors import require_choice
from tncomb.tasks.task import AnyTask
from tncomb.walks.walk import Walk


class Merit(ABC):
    """The SDP and the networks work with a *score*, from 0 to `best_score`. Users see its value."""

    name: str
    best_score = 1.0
    heralded = False
    """Whether the comb announces success. Gradients handle that badly, so it is never trained."""

    @abstractmethod
    def pose(self, walk: Walk) -> tuple[Program, Leak | None]:
        """The walk's SDP, with this merit's last step."""

    @abstractmethod
    def score(self, figures: Any) -> float:
        """From a comb's `fidelity` and `probability`."""

    def value(self, score: float, task: AnyTask | None) -> float:
        """A score in the merit's own units. It must grow with the score."""
        return score

    def range(self, task: AnyTask | None) -> tuple[float, float]:
        return self.value(0.0, task), self.value(self.best_score, task)


class Fidelity(Merit):
    """The average score."""

    name = "fidelity"

    def pose(self, walk: Walk) -> tuple[Program, None]:
        return fidelity_program(walk), None

    def score(self, figures: Any) -> float:
        return figures.fidelity


class Probability(Merit):
    """The chance that an exact protocol announces success."""

    name, heralded = "probability", True

    def pose(self, walk: Walk) -> tuple[Program, Leak]:
        return probability_program(walk)

    def score(self, figures: Any) -> float:
        return figures.probability


MERITS: dict[str, Merit] = {merit.name: merit for merit in (Fidelity(), Probability())}


def merit_named(name: object) -> Merit:
    return MERITS[require_choice("merit", name, (*MERITS,))]
