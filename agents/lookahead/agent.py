"""The `lookahead` agent."""

import math
import zlib
from typing import Any

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.engine import TIE, generator_for, named_key, ranked
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import positive_number, whole_number
from cssmp_env.utils.text import shown

from ..assumptions import is_knapsack, picks_never_hurt, scenario_count, suits_quick_greedy
from ..base import MemoizingAgent
from ..exact.dynamic_program import DynamicProgram
from ..exact.optimal import BestEffortAgent, OptimalAgent, best_action
from ..samples import draw_samples, stratified
from ..scoring import Rule, scoreboard_for
from .base_policies import find_base_policies, rollout_work
from .general import GeneralSimulator
from .rollouts import Policy, Simulator

# In arithmetic steps at effort 1; a step takes about half a nanosecond.
DECISION_WORK = 1e7
PLAN_WORK = 5e8
CERTAIN_PLAN_WORK = 3e9  # without chance the plan is the whole episode
BLOCK = 64  # samples are stratified in blocks of this many
CANDIDATES = 12
SCENARIO_EFFORT = 6  # what a pick tells shows only in the mean of many rollouts


class LookaheadAgent(MemoizingAgent):
    """Tries promising picks in simulation, each followed by good base policies, and takes the best.

    Args:
        effort: scales all its work, and so its time.
        seed: of its simulations, which share nothing with the episodes that it is scored on.
        endgame: solve the rest of an episode exactly once that is cheap. Turn it off to study the rollouts alone.
    """

    endgame = True  # the first release's pickles lack it

    def __init__(self, effort: float = 1.0, seed: int = 0, endgame: bool = True) -> None:
        if endgame not in (True, False):
            raise InputError(f"endgame must be true or false, not {shown(endgame)}")
        self.endgame = endgame
        self.effort, self.seed = (
            positive_number("effort", effort, 1000),
            whole_number("seed", seed, 0),
        )

    def options(self) -> dict[str, Any]:
        """Runs from before there was an `endgame` still match."""
        return {
            name: value
            for name, value in super().options().items()
            if name != "endgame" or not value
        }

    def warm_up(self) -> None:
        from cssmp_env import Recommendation

        OptimalAgent().warm_up()
        LookaheadAgent(1e-4).plan(Recommendation(30, 2, 2, 1.0, 100)(np.random.default_rng(0)))

    def plan(self, instance: Instance) -> None:
        if instance is not self._instance:
            super().plan(instance)
            # Every episode begins alike, so the first pick, which gets the most work, is part of the plan.
            start = np.zeros((1, instance.n_items), np.int16)
            self.choose(start, np.append(instance.legal(start[0]), True).astype(np.int8)[None])

    def _plan(self, instance: Instance) -> None:
        super()._plan(instance)
        self._exact: OptimalAgent | None = None
        start = np.zeros(instance.n_items, np.int16)
        work = self.effort * (CERTAIN_PLAN_WORK if instance.is_deterministic else PLAN_WORK)
        is_solvable = self.endgame and (
            is_knapsack(instance) or DynamicProgram(instance, start, work / 4).is_feasible
        )
        if is_solvable or not instance.legal(start).any():
            self._exact = BestEffortAgent()
            self._exact.plan(instance)
            return
        rng = generator_for(named_key("lookahead", self.seed))
        self._board = None if suits_quick_greedy(instance) else scoreboard_for(instance)
        self._bank = self._draw(instance, rng)
        simulator, samples = self._simulator(instance, start)
        self._policies = find_base_policies(simulator, samples, rng, work)

    def _draw(self, instance: Instance, rng: np.random.Generator) -> Array:
        """Hidden states. With scenarios those depend on the belief, so it is the uniform numbers behind them."""
        if instance.is_deterministic and not scenario_count(instance):
            return draw_samples(instance, rng, 1)
        blocks = int(max(min(64 * max(self.effort, 0.25), 2**25 / BLOCK / instance.n_items), 1))
        if scenario_count(instance):
            blocks = max(
                min(blocks, 2**18 // (instance.n_items + scenario_count(instance) // 4) // BLOCK), 1
            )
            return np.concatenate(
                [stratified(rng, BLOCK, instance.n_items + 1) for _ in range(blocks)]
            )
        return np.concatenate([draw_samples(instance, rng, BLOCK) for _ in range(blocks)])

    def _simulator(self, instance: Instance, states: Array) -> tuple[Simulator, Array]:
        """And the hidden states to run it on."""
        if self._board is None:
            return Simulator(instance, states), self._bank
        simulator = GeneralSimulator(instance, states, self._board)
        return simulator, simulator.draw(self._bank) if scenario_count(instance) else self._bank

    def decide(self, states: Array, allowed: Array) -> int:
        instance = self.instance
        if self._exact:
            return self._exact.decide(states, allowed)
        if allowed.sum() == 1 and picks_never_hurt(instance):
            return int(allowed.argmax())
        work = self.effort * DECISION_WORK * (SCENARIO_EFFORT if scenario_count(instance) else 1)
        if self.endgame and (endgame := DynamicProgram(instance, states, work)).is_feasible:
            return best_action(endgame, states, allowed)
        simulator, bank = self._simulator(instance, states)
        # Early picks decide most of the value, and the first is made once for all episodes.
        work *= (
            0.2 + simulator.left / max(instance.budget, 1)
            if states.any()
            else 5
            if scenario_count(instance)
            else 20
        )
        arm, value = self._race(simulator, self._arms(simulator, allowed), bank, work)
        return int(arm.order[0]) if value > 0 or picks_never_hurt(instance) else len(states)

    def _arms(self, simulator: Simulator, allowed: Array) -> list[Policy]:
        """Each candidate pick, followed by each base policy. The first arm is the best base policy unchanged."""
        rankings = [
            ranking[allowed[ranking]]
            for ranking in map(simulator.ranking, map(Rule, (0.0, 0.5, 1.0)))
        ]
        worthwhile = rankings[2][: 2 * CANDIDATES]
        urgent = worthwhile[np.argsort(-self.instance.worst_costs[worthwhile], kind="stable")]
        queues = [
            *(policy.order[allowed[policy.order]] for policy in self._policies),
            *rankings,
            urgent,
        ]
        if isinstance(simulator, GeneralSimulator) and scenario_count(self.instance):
            own, telling = simulator.ranking(self._policies[0].rule), simulator.most_telling()
            queues = [own[allowed[own]], telling[allowed[telling]], *queues]
        firsts = (simulator.first_pick(policy, allowed) for policy in self._policies)
        items = dict.fromkeys(item for item in firsts if item < len(allowed))
        items |= {
            int(queue[rank]): None
            for rank in range(CANDIDATES)
            for queue in queues
            if rank < len(queue)
        }
        items = items or {
            int(allowed.argmax()): None
        }  # every pick loses; the race will say to stop
        return [
            policy.after(item) for item in list(items)[:CANDIDATES] for policy in self._policies
        ]

    def _race(
        self, simulator: Simulator, arms: list[Policy], bank: Array, work: float
    ) -> tuple[Policy, float]:
        """Successive halving on common samples. A challenger must beat the first arm by more than noise.

        Returns the winner, and its mean further gain.
        """
        affordable = work / rollout_work(simulator, arms[0], bank)
        arms = arms[: max(int(affordable / min(8, len(bank))), 4)]
        rounds = math.ceil(math.log2(len(arms)))
        # Each realization starts at its own block, so that sampling errors do not repeat through an episode.
        first = BLOCK * (zlib.crc32(simulator.states.tobytes()) % max(len(bank) // BLOCK, 1))
        gaps, alive, used = np.zeros((len(arms), 0)), np.arange(1, len(arms)), 0
        incumbents = []
        for _ in range(rounds):
            count = min(max(int(affordable / rounds / (len(alive) + 1)), 2), len(bank) - used)
            count -= (used + count) % BLOCK if count > BLOCK else 0
            if count:
                samples = bank[(first + used + np.arange(count)) % len(bank)]
                fresh, incumbent = np.zeros((len(arms), count)), simulator.run(arms[0], samples)
                for arm in alive:
                    fresh[arm] = simulator.run(arms[arm], samples) - incumbent
                gaps, used = np.hstack([gaps, fresh]), used + count
                incumbents.append(incumbent)
            alive = alive[
                ranked(gaps[alive].mean(axis=1) + incumbent.mean())[: (len(alive) + 1) // 2]
            ]
        gap = gaps[alive[0]]
        winner = (
            alive[0]
            if gap.mean() > 0.5 * gap.std() / math.sqrt(len(gap)) + TIE * abs(incumbent.mean())
            else 0
        )
        return arms[winner], float(gaps[winner].mean() + np.concatenate(incumbents).mean())
