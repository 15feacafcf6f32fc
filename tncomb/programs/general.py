"""The SDP of general processes: the whole walk's, with equations between its steps."""

from dataclasses import replace
from functools import partial

import numpy as np

from tncomb.programs.checkpoint import Place
from tncomb.programs.repair import lifted
from tncomb.programs.small import first_coordinates
from tncomb.programs.solution import Pose, Solution, by_interior_method
from tncomb.sdp.blocks import Blocks, Point, Program, adjoint, least_eigenvalues
from tncomb.sdp.coordinates import coordinates
from tncomb.sdp.equations import last_stage_solutions
from tncomb.walks.whole import WholeWalk

_ROUNDING = 1e-12  # of white noise's mass


def confined(whole: WholeWalk, program: Program) -> tuple[Program, np.ndarray]:
    """The last step alone, on the values that meet the equations; and the identity among those.

    The identity is the fully depolarising channel. Any process gives the same cost to values that
    meet the equations, so white noise may.
    """
    walk, last = whole.walk, len(whole.walk.steps) - 1
    masses = np.repeat(whole.masses, np.diff(first_coordinates(walk)))
    subspace, first = last_stage_solutions(program, masses**-0.5), program.stages[last]
    units = [coordinates((int(w),), walk.is_complex) for w in walk.steps[-1].widths]
    identity = np.concatenate([1.0 * (own.i == own.j) for own in units])
    ends = [
        b.select(own)
        for b, own in zip(program.blocks, program.stage_masks(last), strict=True)
        if own.any()
    ]
    blocks = [replace(b, sources=b.sources - first, targets=b.targets - first) for b in ends]
    return Program(
        blocks, identity * masses[first:], program.stages[last:] - first, subspace
    ), identity


def white_noise(program: Program) -> list[np.ndarray]:
    """The Gram matrices of the process that outputs the identity, for a `confined` program."""
    uses = np.bincount(np.concatenate([b.source_diagonal for b in program.blocks], axis=None))
    shares = program.cost / np.pad(uses, (0, len(program.cost) - len(uses))).clip(min=1)
    grams = []
    for block in program.blocks:
        frame = block.identities if block.embedding is None else block.embedding
        gram = adjoint(frame) @ (shares[block.source_diagonal][:, :, None] * frame)
        grams.append(gram.astype(block.recoupling.dtype))
    return grams


def mended(program: Program, grams: list[np.ndarray]) -> list[np.ndarray]:
    """(X - excess + t W) / (1 + t) meets the equations, and white noise W keeps it positive.

    Both are shared among the blocks that have no embedding, so a heralded success only shrinks.
    """
    if program.misfit(excess := program.imbalance(grams)) < _ROUNDING:
        return grams
    whole = {k: block for k, block in enumerate(program.blocks) if block.embedding is None}
    ones = np.ones(len(excess))
    uses = sum(b.outflow(b.source_matrices(ones), len(ones) + 1)[:-1] for b in whole.values())
    grams, noises, share = list(grams), {}, 0.0
    for k, block in whole.items():
        grams[k] = grams[k] - block.source_matrices(excess / uses)
        noises[k] = block.source_matrices(program.cost / uses)
        roots = np.einsum("bii->bi", noises[k]).real ** 0.5
        share = max(share, -least_eigenvalues(grams[k] / roots[:, None] / roots[:, :, None]).min())
    return [(gram + share * noises.get(k, 0)) / (1 + share) for k, gram in enumerate(grams)]


def solve_general(
    whole: WholeWalk, pose: Pose, checkpoint: Place | None = None, progress: bool | None = None
) -> Solution:
    """The bound is repaired with the fully depolarising channel, and the process with noise."""
    program, ending = pose(whole.walk)
    first = program.stages[-2]
    program, identity = confined(whole, program)
    assert program.subspace is not None
    values = 2 * lifted(program, 0 * identity, identity, 0.5)
    subspace = program.subspace
    solver = partial(by_interior_method, checkpoint=checkpoint, progress=progress)
    program, point = ending.solved(program, Point(values, white_noise(program)), solver)
    values = lifted(program, subspace.nearest(point.values), identity)
    limit = float(program.cost @ values) + whole.walk.error
    limit = ending.widened(limit, np.pad(values, (first, 0)), None)
    grams = [*map(Blocks.embedded, program.blocks, mended(program, point.grams))]
    return Solution(whole.walk, program, values, grams, "interior", limit)
