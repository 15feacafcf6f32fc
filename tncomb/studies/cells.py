"""The cells of a sweep, and the task of each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tncomb.io.descriptions import describe_noise
from tncomb.support.channels import as_noise, given_kraus
from tncomb.support.errors import (
    TncombError,
    require_integer,
)
from tncomb.support.inputs import Matrix, as_ndarray, require_between
from tncomb.tasks.catalogue import PARAMETER_OWNERS, as_task, make_task
from tncomb.tasks.listed import discrimination
from tncomb.tasks.noise import depolarising
from tncomb.tasks.task import AnyTask

DISCRIMINATION = "discrimination"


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

    copies: int | None
    exponent: int | None
    depolarising: float | None
    noise: np.ndarray | None
    channels: list[np.ndarray] | None
    priors: np.ndarray | None

    def task(self, cell: Cell) -> AnyTask:
        noise = self.noise if self.depolarising is None else depolarising(cell.d, self.depolarising)
        if cell.task == DISCRIMINATION:
            task = discrimination(self.channels or [], self.priors, cell.n).with_noise(noise)
            return as_task(task, cell.d if cell.n else None, None)
        own = {k: getattr(self, k) for k, owner in PARAMETER_OWNERS.items() if owner == cell.task}
        return make_task(*cell[:3], noise=noise, **own)

    def described(self) -> dict[str, Any]:
        """Only what was given, so that a folder without any is one of version 1."""
        described = {key: value for key, value in self._asdict().items() if value is not None}
        for key in described.keys() & {"noise", "channels", "priors"}:
            described[key] = [describe_noise(np.asarray(part)) for part in described[key]]
        return described


def checked_variant(
    names: list[str],
    copies: int | None,
    exponent: int | None,
    strength: float | None,
    noise: Matrix | None,
    channels: Sequence[Matrix] | None,
    priors: Matrix | None,
) -> Variant:
    """Checked before the folder is opened, which would keep a mistake as its options."""
    given = {"copies": copies, "exponent": exponent, "channels": channels, "priors": priors}
    for key, value in given.items():
        if value is not None and (owner := PARAMETER_OWNERS.get(key, DISCRIMINATION)) not in names:
            raise TncombError(f"{key} belongs to {owner}, which is not among the tasks")
    if noise is not None and strength is not None:
        raise TncombError("give noise or depolarising, not both")
    variant = Variant(
        None if copies is None else require_integer("copies", copies, 1),
        int(exponent) if isinstance(exponent, np.integer) else exponent,
        None if strength is None else require_between("the strength", strength, 0, 1),
        None if noise is None else as_ndarray(as_noise(noise, set()), "the noise"),
        None
        if channels is None
        else [as_ndarray(given_kraus(c, "a channel"), "it") for c in channels],
        None if priors is None else as_ndarray(priors, "the priors"),
    )
    for name in names:
        variant._replace(noise=None, copies=None, depolarising=None).task(Cell(name, 2, 0, 0))
    return variant
