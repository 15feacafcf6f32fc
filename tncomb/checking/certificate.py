"""A dual solution of the small SDP, as data."""

from dataclasses import dataclass

MERITS = ("fidelity", "probability")


@dataclass(frozen=True, repr=False)
class Certificate:
    """Claims that no comb with n queries exceeds `upper_bound`. `check` decides whether it holds.

    `values[k]` has one number for each sector (lam, kappa) after k queries, in descending order
    of kappa, then of lam.
    """

    task: str
    d: int
    n: int
    merit: str
    upper_bound: float
    values: tuple[tuple[float, ...], ...]

    def __repr__(self) -> str:
        return (
            f"Certificate({self.task}, d={self.d}, n={self.n}: {self.merit} <= "
            f"{self.upper_bound!r}; {sum(map(len, self.values))} numbers)"
        )
