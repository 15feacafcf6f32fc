"""One run of training: its bound, its progress bar, its checkpoint and its result."""

import os
import time
from dataclasses import replace

from tncomb.bounds import checkpoint as bound_checkpoint
from tncomb.bounds.bound import Bound, bound, gets_bound
from tncomb.combs.comb import Comb
from tncomb.evaluation.score import evaluate
from tncomb.io.comb_file import load, save
from tncomb.recoupled.builders import find_walk
from tncomb.recoupled.walk import Walk
from tncomb.result import EXACT, Result
from tncomb.solving.search import Options, Search
from tncomb.support.errors import TooLargeError
from tncomb.support.files import PathLike
from tncomb.support.progress import progress_bar
from tncomb.tasks.task import Task

_TEST_SAMPLES_PER_TRAINING_SAMPLE = 8


class Run:
    def __init__(
        self,
        task: Task,
        walk: Walk | None,
        options: Options,
        bounded: bool,
        checkpoint: PathLike | None,
        progress: bool | None,
    ) -> None:
        self.task, self.options, self.bounded = task, options, bounded
        self.checkpoint, self.progress = checkpoint, progress
        self.search = Search(task, walk, options, self._find_bound, self._on_leg)
        self.saved_at = time.monotonic()

    def _find_bound(self) -> Bound | None:
        task = self.task
        if not self.bounded or not gets_bound(task):
            return None
        if self.checkpoint is not None:
            self._keep(self._result("interrupted"))
        beside = None if self.checkpoint is None else f"{os.fspath(self.checkpoint)}.bound"
        try:
            return bound(task, checkpoint=beside, progress=self.progress)
        except TooLargeError:
            return None

    def _keep(self, result: Result) -> None:
        if self.checkpoint is not None:
            save(result, self.checkpoint)
            self.saved_at = time.monotonic()

    def _on_leg(self) -> None:
        record = self.search.record
        self.bar.set_postfix_str(f"1-F {min(record.loss, record.curve[-1]):.3e}", refresh=False)
        self.bar.update(len(record.curve) - self.bar.n)
        due = time.monotonic() - self.saved_at >= bound_checkpoint.INTERVAL_SECONDS
        if self.checkpoint is not None and due and record.model is not None:
            self._keep(self._result("interrupted"))

    def _result(self, stop: str | None) -> Result:
        record, options, found = self.search.record, self.options, self.search.bound
        comb = record.comb()
        # A sampled average is reported on elements that training has not seen.
        samples = _TEST_SAMPLES_PER_TRAINING_SAMPLE * options.samples
        score = evaluate(comb, self.task, samples=samples, seed=options.seed)
        fidelity = 1.0 if 1 < score.fidelity < 1 + EXACT else score.fidelity
        limit = found.upper_bound if found else 1.0
        if stop is None and limit - fidelity < options.tolerance:
            stop = "gap closed"
        elif stop is None:
            reached = options.target is not None and fidelity >= options.target
            stop = "target reached" if reached else "stalled"
        return Result(
            self.task,
            comb,
            fidelity,
            upper_bound=limit if self.bounded and (found or stop == "gap closed") else None,
            standard_error=score.standard_error,
            seed=options.seed,
            route=record.route,
            stop=stop,
            history=tuple(record.curve),
            bound=found,
        )

    def _noiseless_optimum(self) -> Comb:
        clean = self.task.with_noise(None)
        options = replace(self.options, target=None)
        result = Run(clean, find_walk(clean), options, True, None, self.progress).finish(None)
        if result.stop == "interrupted":
            self.search.settle_for(result.comb)
            raise KeyboardInterrupt
        return result.comb

    def finish(self, start: Comb | None) -> Result:
        if self.checkpoint is not None and os.path.exists(self.checkpoint):
            start = load(self.checkpoint, self.task).comb
        stop = None
        try:
            if start is None and self.task.noise is not None:
                start = self._noiseless_optimum()
            with progress_bar("training", self.progress) as self.bar:
                self.search.run(start)
        except KeyboardInterrupt:
            if self.search.record.model is None:
                raise
            stop = "interrupted"
        self._keep(result := self._result(stop))
        return result
