"""The default method for finite memory: descent on isometries from many starts."""

from collections.abc import Sequence

import numpy as np

from .._bounds.state import SemidefiniteHead
from .._engine.costs import Head
from .._engine.heads import head_for, with_head
from .._engine.isometries import shaken
from .._engine.sensors import Sensors
from .._engine.teeth import Trial, Wiring, improve, keep_budget, wiring_for
from .._model.problem import Problem, is_identical
from .._runtime import log
from .._spaces import Array
from . import guesses
from .journal import Journal

# (steps of descent, trials that go on).
_QUICK_HEATS = ((60, 2), (200, 1))
_THOROUGH_HEATS = ((150, 6), (250, 2), (400, 1))
_LONGEST_FROM_RANDOM = 13
_MOST_HOPS, _IDLE_HOPS = 30, 10
_STAGE_STEPS = 300
_MOST_STAGES = 16
_STALLED = 1e-4


class Search:
    def __init__(self, problem: Problem, bound: str, seed: int, journal: Journal) -> None:
        self._target, self._bound, self._journal = problem, bound, journal
        self._seeds = np.random.SeedSequence(seed)
        self._sensors = Sensors(problem)
        self._head = head_for(bound, self._sensors.weights)
        # The SLD error is smoother, and leads a random start to a better basin.
        self._smooth = head_for("sld", self._sensors.weights)
        self._best = 0, np.inf
        self._solutions: dict[str, Trial] = {}

    def run(self, comb: Array | None) -> list[list[Array]]:
        """Candidates for the best teeth. `comb` is the optimum without a memory limit."""
        problem = self._target
        extra = [] if comb is None else [guesses.truncated(problem, comb)]
        if (problem.memory or 1) > 2:
            smaller = self._solved(problem.replace(memory=(problem.memory or 1) // 2), [])
            extra.append(self._shaken(guesses.fitted(problem, smaller.teeth), 0.03))
        best = self._solved(problem, extra)
        head = head_for(self._bound, self._sensors.weights, final=True)
        best = self._converged(problem, head, best, _MOST_STAGES)
        finalists = [best]
        if self._bound == "nh" and best.own and guesses.control_shape(problem)[1] <= 8:
            head = SemidefiniteHead(self._sensors.weights, "nh")
            finalists.append(self._descend(problem, head, best._replace(own=[]), 40))
        wiring = self._wiring(problem, best.teeth)
        kept = [keep_budget(wiring, self._head_of(trial), trial) for trial in finalists]
        return [guesses.undoing_the_signal(problem), *(trial.teeth for trial in kept)]

    def _head_of(self, trial: Trial) -> Head:
        return head_for(self._bound if trial.own else "sld", self._sensors.weights, final=True)

    def _solved(self, problem: Problem, extra: Sequence[list[Array]]) -> Trial:
        """Race the starts, among them the solutions of easier problems."""
        undo = guesses.undoing_the_signal(problem)
        starts = [*extra, undo, self._shaken(undo, 0.3 / problem.uses**0.5)]
        easier = []
        if problem.uses > 2 and not problem.identical_controls:
            easier.append(problem.replace(identical_controls=True))
        if problem.uses > 4 and is_identical(problem):
            easier.append(problem.replace(uses=(problem.uses + 1) // 2))
        for other in easier:
            if str(other) not in self._solutions:
                self._solutions[str(other)] = self._solved(other, [])
            teeth = guesses.fitted(problem, self._solutions[str(other)].teeth)
            starts.append(self._shaken(teeth, 0.03 / problem.uses**0.5))
        # Random starts pay while the chain is short; a long one inherits from shorter ones.
        short = problem.uses <= _LONGEST_FROM_RANDOM
        thorough = problem is self._target or (
            self._target.uses > _LONGEST_FROM_RANDOM and problem.uses > _LONGEST_FROM_RANDOM // 2
        )
        randoms = int(not easier) if not short else 14 if thorough else 3
        log.info("searching from %d starts: %s", len(starts) + randoms, problem)
        for index in range(randoms):
            guess = guesses.sparing_the_memory if index % 2 else guesses.at_random
            starts.append(self._smoothed(problem, guess(problem, self._rng()), thorough))
        trials = [self._started(problem, teeth) for teeth in starts]
        for steps, survivors in _THOROUGH_HEATS if thorough else _QUICK_HEATS:
            trials = [self._descend(problem, self._head, trial, steps) for trial in trials]
            trials = sorted(trials, key=lambda t: t.error)[: min(survivors, len(starts) // 2)]
        hopping = thorough and short and guesses.control_count(problem) > 2
        return self._hopped(problem, trials[0]) if hopping else trials[0]

    def _hopped(self, problem: Problem, best: Trial) -> Trial:
        """Leave a local optimum by changing a few controls, until that stops paying."""
        idle = 0
        for _ in range(_MOST_HOPS):
            teeth = guesses.rearranged(problem, best.teeth, self._rng())
            trial = self._started(problem, self._smoothed(problem, teeth, True))
            for steps, slack in ((100, 1.04), (200, 1.01), (400, 0)):
                trial = self._descend(problem, self._head, trial, steps)
                if trial.error > slack * best.error:
                    break
            idle = 0 if trial.error < 0.997 * best.error else idle + 1
            best = min(best, trial, key=lambda t: t.error)
            log.info("changing controls: %.6g", best.error * self._sensors.scale)
            if idle == _IDLE_HOPS:
                break
        return best

    def _smoothed(self, problem: Problem, teeth: list[Array], thorough: bool) -> list[Array]:
        start = Trial(np.inf, teeth, [])
        return self._descend(problem, self._smooth, start, 150 if thorough else 50).teeth

    def _started(self, problem: Problem, teeth: list[Array]) -> Trial:
        rng, wiring = self._rng(), self._wiring(problem, teeth)
        return self._journal.stage(lambda: with_head(self._head, teeth, wiring.state(teeth), rng))

    def _converged(self, problem: Problem, head: Head, trial: Trial, stages: int) -> Trial:
        last = np.inf
        for _ in range(stages):
            trial = self._descend(problem, head, trial, _STAGE_STEPS)
            log.info("descent: %.6g", trial.error * self._sensors.scale)
            if trial.error > last * (1 - _STALLED):
                break
            last = trial.error
        return trial

    def _descend(self, problem: Problem, head: Head, start: Trial, steps: int) -> Trial:
        wiring = self._wiring(problem, start.teeth)
        trial = self._journal.stage(lambda: improve(wiring, head, start, steps, 1e-12))
        error = trial.error * self._sensors.scale
        # A strategy for more uses is closer to what was asked for, whatever its error.
        if head is not self._smooth and (-problem.uses, error) < self._best:
            self._best = -problem.uses, error
            self._journal.note_best(Trial(error, trial.teeth, []))
        return trial

    def _wiring(self, problem: Problem, teeth: Sequence[Array]) -> Wiring:
        return wiring_for(problem, self._sensors, teeth)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seeds.spawn(1)[0])

    def _shaken(self, teeth: Sequence[Array], size: float) -> list[Array]:
        rng = self._rng()
        return [shaken(tooth, size, rng) for tooth in teeth]
