"""A proof of the fewest queries, and the comb that it holds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tncomb.checking.check import check
from tncomb.checking.claim import Claim
from tncomb.combs.comb import Comb
from tncomb.combs.tooth import flat_labels
from tncomb.evaluation.choice import truncated_walk
from tncomb.groups.gelfand_tsetlin import with_box
from tncomb.proofs.face import Sector, query_block
from tncomb.recoupled.rays import comb_from_rays
from tncomb.recoupled.truncation import among
from tncomb.support.errors import TncombError
from tncomb.tasks.catalogue import make_task


@dataclass(frozen=True, repr=False)
class Proof(Claim):
    """That `queries` queries make an exact comb for `task` in dimension `d`, and fewer do not.

    `prove` and `load_proof` make one, and `check` judges it.

    Attributes:
        task: "inversion", "transposition" or "conjugation".
        d: the dimension of the unitary.
        queries: the count.
        blocks: the exact comb: for each query, rational Gram matrices by block (λ, μ).
        obstruction: for inversion, the rational dual values that rule out d² queries.
        certificate: for the other tasks, the `Certificate` that rules out one query fewer.

    Example:
        >>> import tncomb
        >>> tncomb.prove("transposition", d=3)
        proved: exact transposition for d=3 takes 7 queries, and no fewer
    """

    @cached_property
    def flaw(self) -> str:
        """Why the checker rejects this, or "" if it accepts. `prove("inversion", 2).flaw` is ""."""
        try:
            check(self)
        except TncombError as error:
            return str(error).partition(": ")[2]
        return ""

    @property
    def proved(self) -> bool:
        """Whether the checker accepts both sides, as it does for `prove("inversion", 2)`."""
        return not self.flaw

    def __repr__(self) -> str:
        subject = f"exact {self.task} for d={self.d} takes {self.queries} queries"
        return (
            f"NOT proved that {subject}: {self.flaw}"
            if self.flaw
            else f"proved: {subject}, and no fewer"
        )

    def comb(self) -> Comb:
        """The comb that is proved, rounded to double precision.

        Returns:
            A `Comb` for `make_task(task, d, queries)`.

        Example:
            >>> import tncomb
            >>> comb = tncomb.prove("inversion", d=2).comb()
            >>> 1 - tncomb.verify(comb, tncomb.make_task("inversion", 2, 4)).fidelity < 1e-12
            True
        """
        if self.blocks is None:
            raise TncombError("this proof has no exact comb")
        task = make_task(self.task, self.d, self.queries)
        assert task.young_form is not None
        departures: list[dict[tuple[Sector, tuple[int, ...]], np.ndarray]] = []
        arrivals: list[set[Sector]] = [set()]
        for step in self.blocks:
            departures.append({})
            arrivals.append(set())
            for (lam, mu), matrix in step.items():
                block = query_block(task.young_form[1], lam, mu)
                scale = np.sqrt(list(map(float, block.weights[: block.leaving])))
                levels, vectors = np.linalg.eigh(
                    np.array(matrix, dtype=float) * np.outer(scale, scale)
                )
                kept = levels > 1e-15 * levels[-1]
                factor = vectors[:, kept] * np.sqrt(levels[kept])
                departures[-1] |= {
                    (s, mu): row for s, row in zip(block.sectors, factor, strict=False)
                }
                arrivals[-1] |= set(block.sectors[block.leaving :])
        walk = truncated_walk(task, task.symmetry, among([flat_labels(s) for s in arrivals]))
        memory = max(len(row) for step in departures for row in step.values())
        rays, slot = np.zeros((walk.row_offsets[-2], memory)), 0
        for level, found in zip(walk.steps, departures, strict=False):
            for labels in level.sectors.tolist():
                lam, kappa = tuple(labels[: self.d]), tuple(labels[self.d :])
                for row in (r for r in range(self.d) if r == 0 or kappa[r] < kappa[r - 1]):
                    amplitudes = found.get(((lam, kappa), with_box(kappa, row)), ())
                    rays[slot, : len(amplitudes)], slot = amplitudes, slot + 1
        return comb_from_rays(task.symmetry, walk, rays)
