"""One run of `solve`: its bound, its descents, its progress bar, its checkpoint and its result."""

import os
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from tncomb.bounds import checkpoint as bound_checkpoint
from tncomb.bounds.bound import bound
from tncomb.combs.comb import Comb
from tncomb.evaluation.score import Score, evaluate
from tncomb.io.comb_file import save
from tncomb.result import EXACT, Result
from tncomb.solving.attempts import Attempt, Attempts, Size, Standing
from tncomb.solving.direct import sdp_comb
from tncomb.solving.plan import Plan
from tncomb.support.errors import TooLargeError, warn
from tncomb.support.progress import announce, progress_bar
from tncomb.training.descent import Descent, Record, Stop
from tncomb.training.placement import in_double

_MOST_STEPS = 4000
_STEPS_BEFORE_SDP_START = 400
_TEST_SAMPLES_PER_TRAINING_SAMPLE = 8


class Run:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.task, self.options = plan, plan.task, plan.options
        self.standing, self.attempts = Standing(), Attempts(plan)
        self.record = self.standing.record
        self.bound_sought, self.announced = False, False
        self.saved_at = time.monotonic()
        self.untrained: list[tuple[Comb, str]] = []

    @property
    def _floor(self) -> float | None:
        """The least loss possible, as far as is known."""
        if self.standing.bound is not None:
            return 1 - self.standing.bound.upper_bound
        return None if self.bound_sought else 0.0

    @property
    def _goal(self) -> float:
        options, floor = self.options, self._floor
        wanted = 0.0 if options.target is None else 1 - options.target
        closed = floor + options.tolerance / 2 if floor and floor > EXACT else 0.0
        # Only rays give 1 - F as a sum of squares. Subtracting F from 1 costs digits.
        return max(
            1e-15 if self.plan.has_rays and options.network != "explicit" else 1e-13, wanted, closed
        )

    def _seek_bound(self) -> None:
        self.bound_sought, path = True, self.options.checkpoint
        if not self.plan.bounded:
            return
        self._keep()
        beside = None if path is None else f"{os.fspath(path)}.bound"
        with suppress(TooLargeError):
            self.standing.bound = bound(
                self.task, checkpoint=beside, progress=self.options.progress
            )

    def _keep(self, result: Result | None = None) -> None:
        if self.options.checkpoint is not None and (result or self.record.model):
            save(result or self._result("interrupted"), self.options.checkpoint)
            self.saved_at = time.monotonic()

    def _continue(self, descent: Descent, bar: Any, resolution: float = 0.0) -> None:
        steps, least_gain = _MOST_STEPS, 0.0
        if self.standing.bound and self.attempts.network.has_rays and descent.route == "restarts":
            steps = _STEPS_BEFORE_SDP_START
        elif self.task.is_noisy and self.standing.bound is None:
            # No gap has to close, and a larger comb gains more than further steps do.
            steps, least_gain = min(steps, max(700, 24_000 // (1 + self.task.n**2))), 1e-4
        stop = Stop(
            max(self._goal, resolution), self._floor, self.options.tolerance, steps, least_gain
        )
        for seconds_per_step in descent.legs(stop):
            bar.set_postfix_str(
                f"1-F {min(self.record.loss, self.record.curve[-1]):.3e}", refresh=False
            )
            bar.update(len(self.record.curve) - bar.n)
            if not self.announced:
                reason = f"training {descent.model.size} parameters"
                self.announced = announce(reason, 1000 * seconds_per_step, self.options.progress)
            if time.monotonic() - self.saved_at >= bound_checkpoint.INTERVAL_SECONDS:
                self._keep()

    def _descend(self, attempt: Attempt, bar: Any, seek_bound: bool = True) -> None:
        model, points, route = attempt
        if (double := in_double(model.dtype)) != model.dtype:
            # Single precision only finds the basin. Its losses are too rough for the record.
            rough = Descent(model, points, route, Record(curve=self.record.curve))
            try:
                self._continue(rough, bar, 1e-6)
            finally:
                model = self.attempts.model(Size(model.memory), double, rough.record.comb())
                descent = Descent(model, model.point.detach()[None], route, self.record)
        else:
            descent = Descent(model, points, route, self.record)
        self._continue(descent, bar)
        if seek_bound and not self.bound_sought and self.record.loss > self._goal:
            self._seek_bound()
            self._continue(descent, bar)

    def _noiseless_optimum(self) -> Comb:
        options = replace(
            self.options, target=None, bound=True, checkpoint=None, network="auto", start=None
        )
        clean = Run(Plan(self.task.without_noise(), options))
        try:
            clean.search()
        finally:  # an interrupt keeps what there is
            if clean.record.model or clean.untrained:
                self.untrained.append((clean.best()[0], "noiseless optimum"))
        comb = self.untrained[-1][0]
        return comb if comb.symmetry == self.plan.symmetry else self.plan.whole(comb)

    def _from_sdp(self, bar: Any) -> bool:
        """Whether the SDP gave a comb, which settles the matter."""
        if self.plan.takes_sdp_comb and not self.bound_sought:
            self._seek_bound()
        if not self.plan.takes_sdp_comb or self.standing.bound is None:
            return False
        comb, fidelity = sdp_comb(self.plan, self.standing.bound)
        self.untrained.append((comb, "sdp"))
        nearly_exact = self._goal < EXACT and EXACT / 2 < 1 - fidelity < self.options.tolerance
        if nearly_exact and comb.symmetry == self.plan.symmetry:
            self._descend(self.attempts.from_comb(comb, "sdp"), bar)
        return True

    def _truncated(self, start: Comb | None, bar: Any) -> bool:
        """Whether a truncated walk gave an exact comb."""
        whole, size = self.attempts, Size(self.options.memory or (start.memory if start else 1))
        try:
            for network in self.plan.truncations():
                self.attempts = Attempts(self.plan, network)
                if start is None:
                    attempt = next(self.attempts.random(size, "truncated"))
                else:
                    attempt, start = self.attempts.from_comb(start, "given start", size), None
                self._descend(attempt, bar, seek_bound=False)
                if self.record.loss < EXACT / 10:
                    return True
        finally:
            self.attempts = whole
        return False

    def search(self) -> None:
        given = start = self.options.start
        if self.task.is_noisy and not self.task.without_noise().is_noisy:
            noiseless = self._noiseless_optimum()
            start = given or (noiseless if noiseless.symmetry == self.plan.symmetry else None)
        with progress_bar("training", self.options.progress) as bar:
            if self._truncated(given, bar) or (given is None and self._from_sdp(bar)):
                return
            if self.task.is_noisy and not self.bound_sought:
                self._seek_bound()
            if start is not None:
                self._descend(self.attempts.from_comb(start, "given start"), bar)
            if self.record.loss <= self._goal or (given is not None and self._from_sdp(bar)):
                return
            for attempt in self.attempts.after(self.standing):
                self._descend(attempt, bar)
                if self.record.loss <= self._goal:
                    return

    def best(self) -> tuple[Comb, str, Score]:
        """The best comb, on the wires that were trained, with its route and score."""
        trained = [(self.record.comb(), self.record.route)] if self.record.model else []
        options, found = self.options, []
        for comb, route in self.untrained + trained:
            # A sampled average is reported on elements that training has not seen.
            samples = _TEST_SAMPLES_PER_TRAINING_SAMPLE * options.samples
            score = evaluate(
                self.plan.whole(comb),
                self.task,
                samples=samples,
                seed=options.seed,
                progress=options.progress,
            )
            found.append((comb, route, score))
        return max(found, key=lambda candidate: candidate[2].fidelity)

    def _result(self, stop: str | None) -> Result:
        options, found, (comb, route, score) = self.options, self.standing.bound, self.best()
        fidelity = 1.0 if 1 < score.fidelity < 1 + EXACT else score.fidelity
        limit = found.upper_bound if found else 1.0
        if stop is None and limit - fidelity < options.tolerance:
            stop = "gap closed"
        elif stop is None:
            reached = options.target is not None and fidelity >= options.target
            stop = "target reached" if reached else "stalled"
        return Result(
            self.task,
            self.plan.whole(comb),
            fidelity,
            upper_bound=limit if options.bound and (found or stop == "gap closed") else None,
            standard_error=score.standard_error,
            seed=options.seed,
            route=route,
            stop=stop,
            history=tuple(self.record.curve or [1 - fidelity]),
            bound=found,
            truncation_error=score.truncation_error,
        )

    def finish(self) -> Result:
        stop = None
        try:
            self.search()
        except (KeyboardInterrupt, TooLargeError) as error:
            if self.record.model is None and not self.untrained:
                raise
            if isinstance(error, TooLargeError):
                warn(f"the search ended early: {error}")
            else:
                stop = "interrupted"
        self._keep(result := self._result(stop))
        return result
