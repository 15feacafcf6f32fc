"""Figures from elsewhere, each with its source."""

import csv
import tomllib
from pathlib import Path

DATA = Path(__file__).resolve().parents[1] / "data"

# Grinko, Yoshida, Murao and Ozols, "Sequential quantum processes with group symmetries".
with (DATA / "paper.csv").open(encoding="utf-8") as stream:
    PAPER = {(row["task"], int(row["d"]), int(row["n"])): row for row in csv.DictReader(stream)}

# From an independent implementation of the small SDP, to nine digits.
OPTIMA = {
    ("transposition", 3, 6): 0.998243015,
    ("transposition", 4, 8): 0.993269400,
    ("transposition", 4, 9): 1,
    ("transposition", 6, 6): 0.435056022,
    ("inversion", 3, 7): 0.887137105,
    ("inversion", 3, 9): 0.999785542,
    ("inversion", 3, 10): 1,
    ("inversion", 4, 16): 0.999891892,
}
PROBABILITIES = {
    ("inversion", 2, 1): 1 / 4,
    ("inversion", 2, 2): 3 / 7,
    ("inversion", 2, 3): 3 / 4,
    ("inversion", 2, 4): 1,
    ("inversion", 3, 1): 0,
    ("inversion", 3, 2): 1 / 9,
    ("transposition", 3, 1): 1 / 9,
    ("transposition", 3, 2): 2 / 9,
}

# Chen et al., arXiv:2403.04704: queries of an earlier exact inversion.
_LISTED = tomllib.loads((DATA / "published.toml").read_text(encoding="utf-8"))
EARLIER_INVERSION = {int(d): n for d, n in _LISTED["earlier_counts"]["inversion"].items()}


def fewest_possible(task, d):
    """Odake, Yoshida and Murao, arXiv:2405.07625."""
    return d * d if task == "inversion" or d == 2 else d + 3


def conjugation(d, n):
    """Ebler et al., arXiv:2206.00107, for n < d."""
    return (n + 1) / (d * (d - n))


def cloning(d):
    """Chiribella, D'Ariano and Perinotti, arXiv:0804.0129."""
    return (d + (d * d - 1) ** 0.5) / d**3


# From an independent prototype of the SDP: (name, d, n, parameters or strength) -> optimum.
NOISELESS = [
    ("cloning", 2, 1, {"copies": 3}, 0.3125),
    ("cloning", 2, 2, {"copies": 3}, 0.64993622),
    ("cloning", 3, 2, {"copies": 3}, 0.31985706),
    ("power", 2, 1, {"exponent": 2}, 0.56350308),
    ("power", 2, 2, {"exponent": 3}, 0.62389995),
]
DEPOLARISED = [
    ("inversion", 2, 0.05, 0.71333704),
    ("inversion", 3, 0.05, 0.87335275),
    ("inversion", 4, 0.05, 0.93900107),
    ("purification", 3, 0.1, 0.96173517),
    ("purification", 2, 0.2, 1 - 3 * 0.2 / 4),  # arXiv:2604.01048: two queries gain nothing
]
# arXiv:2608.26061, quoted second-hand: (1 - F)/p of purification as p -> 0.
PURIFICATION_SLOPES = {(2, 3): 0.307191, (2, 5): 0.196785, (3, 4): 0.378526}
# Bavaresco, Murao and Quintino, arXiv:2105.13369 and arXiv:2011.08300, with two queries.
EIGHT_UNITARIES, DAMPING_AGAINST_FLIP = 0.81975632, 0.84469772
