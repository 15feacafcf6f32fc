"""The cells of a sweep, and the task of each."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from tncomb.io.descriptions import describe_array
from tncomb.questions.merits import merit_for, merit_named
from tncomb.support.channels import as_noise
from tncomb.support.errors import TncombError, TooLargeError
from tncomb.support.inputs import Matrix, as_ndarray, require_between
from tncomb.tasks.catalogue import make_task
from tncomb.tasks.noise import depolarising
from tncomb.tasks.ready_made import DEFINITIONS, checked_parameters
from tncomb.tasks.task import AnyTask


class Cell(NamedTuple):
    task: str
    d: int
    n: int
    seed: int

    @property
    def file(self) -> str:
        return f"{self.task}-d{self.d}-n{self.n}-seed{self.seed}.npz"


class Variant(NamedTuple):
    """What defines a cell's task, beside its name and size."""

    parameters: dict[str, Any]
    depolarising: float | None = None
    noise: np.ndarray | None = None
    late_input: bool = False

    def task(self, cell: Cell) -> AnyTask:
        keys = DEFINITIONS[cell.task].parameters
        own: dict[str, Any] = {key: self.parameters.get(key) for key in keys}
        task = make_task(*cell[:3], noise=self.noise, **own)
        if self.depolarising is not None:
            task = task.with_noise(depolarising(task.query.dimension, self.depolarising))
        return task.with_late_input() if self.late_input else task

    def merit(self, names: list[str], d: int, given: str | None) -> str:
        """The one that all these tasks have. Making them checks the parameters too."""
        for name in names:
            with suppress(TooLargeError):  # that is for each cell to find
                given = merit_for(Variant(self.parameters).task(Cell(name, d, 2, 0)), given).name
        return merit_named(given or "fidelity").name

    def described(self) -> dict[str, Any]:
        """Only what was given, so that a folder without any is one of version 1."""
        given = dict[str, Any](self.parameters, depolarising=self.depolarising, noise=self.noise)
        given["late_input"] = self.late_input or None
        return {
            key: value if np.isscalar(value) else [describe_array(np.asarray(v)) for v in value]
            for key, value in given.items()
            if value is not None
        }


def checked_variant(
    names: list[str], strength: float | None, noise: Matrix | None, given: Mapping[str, Any]
) -> Variant:
    """Checked before the folder is opened, which would keep a mistake as its options."""
    if noise is not None and strength is not None:
        raise TncombError("give noise or depolarising, not both")
    parameters = checked_parameters(names, given)
    strength = None if strength is None else require_between("the strength", strength, 0, 1)
    noise = None if noise is None else as_ndarray(as_noise(noise, set()), "the noise")
    return Variant(parameters, strength, noise)
