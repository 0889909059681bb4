"""`BroadPPO`: MaskablePPO's own update, on rollouts from instances of any size.

The rollouts are ours. Those of stable-baselines3 (SB3) would pad every instance to the largest, and
cannot play the same hidden states several times.
"""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableDictRolloutBufferSamples
from torch import Tensor

from cssmp_env import Instance
from cssmp_env.core.history import rebuild_from_states
from cssmp_env.core.rules import expected_outcome
from cssmp_env.core.state import Episode
from cssmp_env.jit import compiled
from cssmp_env.observations.features.builder import FeatureBuilder
from cssmp_env.runtime.batch_arrays import ProblemArrays, episode_in, problem_in
from cssmp_env.runtime.episode_batch import EpisodeBatch
from cssmp_env.runtime.problem_batch import ProblemBatch
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import generator_for, named_key

from ..assumptions import scenario_count
from ..learned.item_networks import MASKED_SCORE, NetworkV2, pool_features
from ..learned.policy import ItemPolicy
from ..learned.vec_env import SB3VecEnv
from .broad import Rng, Setting, draw_setting

ROLLOUT_STEPS = 16_384
SHORTLIST = 12  # the number of items of each decision that an update looks at


class BroadPPO(MaskablePPO):
    """MaskablePPO that collects its rollouts from the broad recipe's settings, without an env.

    Args:
        seed: The seed of the weights and of training.
        device: Where the updates run. Rollouts have small batches, so they are played on the CPU.
    """

    def __init__(self, seed: int, device: torch.device) -> None:
        super().__init__(
            _ShortlistPolicy,
            SB3VecEnv(1, features=2),  # Only its spaces are used.
            learning_rate=lambda remaining: 2.5e-4 * max(remaining, 0.01),
            n_steps=2,
            batch_size=1024,
            n_epochs=2,
            normalize_advantage=False,  # Each setting's advantages are normalized on their own.
            vf_coef=2.0,
            seed=seed,
            device=device,
        )

    def learn(  # type: ignore[override]
        self, total_timesteps: int, callback: Any = None, **_: Any
    ) -> "BroadPPO":
        """Train for this many more steps, and return the model.

        The learning rate and the entropy bonus fall linearly over the run. An update depends on the
        weights, the optimizer's state and the step count alone.
        """
        last_step = self.num_timesteps + total_timesteps
        callback = self._init_callback(callback)
        callback.on_training_start(locals(), globals())
        while self.num_timesteps < last_step:
            callback.on_rollout_start()
            self._current_progress_remaining = 1 - self.num_timesteps / last_step
            self.ent_coef = 0.01 * max(self._current_progress_remaining, 0.1)
            self.rollout_buffer = self._collect_rollout()  # type: ignore[assignment]
            self.train()
            callback.on_step()
        callback.on_training_end()
        return self

    def _collect_rollout(self) -> "_RolloutBuffer":
        network: Any = copy.deepcopy(self.policy.network).cpu()
        rng = generator_for(named_key("broad training", self.seed, self.num_timesteps))
        last_step = self.num_timesteps + ROLLOUT_STEPS
        experiences = []
        while self.num_timesteps < last_step:
            experience = collect_experience(network, draw_setting(rng), rng)
            experiences.append(experience)
            self.num_timesteps += len(experience.returns)
        return _RolloutBuffer(experiences, rng, self.device)


class Decisions(NamedTuple):
    """What an update needs of m decisions. A picked item is the first of its shortlist."""

    shortlists: Tensor  # (m, SHORTLIST, F) item features
    log_weights: Tensor  # (m, SHORTLIST + 1) the log of how many actions each entry stands for
    pooled_features: Tensor  # (m, 3F) of all the items
    actions: Tensor  # (m,) 0 for the first item, or SHORTLIST for stopping
    log_probabilities: Tensor  # (m,)
    values: Tensor  # (m,)

    @classmethod
    def concatenate(cls, parts: Sequence["Decisions"]) -> "Decisions":
        """Join several batches of decisions into one."""
        return cls(*(torch.cat(field) for field in zip(*parts, strict=True)))

    def select(self, rows: Tensor) -> "Decisions":
        """Return the decisions with these indices."""
        return Decisions(*(field.index_select(0, rows) for field in self))


class Experience(NamedTuple):
    """The m decisions of some episodes, with (m,) advantages and (m,) targets for the critic."""

    decisions: Decisions
    advantages: Tensor
    returns: Tensor


class _ShortlistPolicy(ItemPolicy):
    """An `ItemPolicy` whose update sees `Decisions` in place of observations."""

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        logits = self.network.scores(obs.shortlists, obs.pooled_features) + obs.log_weights
        log_probabilities = logits.log_softmax(dim=1)
        entropies = -(log_probabilities.exp() * log_probabilities).sum(dim=1)
        values = self.network.values(obs.pooled_features)
        return values, log_probabilities.gather(1, actions[:, None])[:, 0], entropies


class _RolloutBuffer:
    """As much of SB3's rollout buffer as `MaskablePPO.train` reads."""

    def __init__(self, experiences: list[Experience], rng: Rng, device: torch.device) -> None:
        decisions = Decisions.concatenate([part.decisions for part in experiences])
        returns = torch.cat([part.returns for part in experiences])
        self.values = decisions.values.numpy()
        self.returns = returns.numpy()
        self._rng = rng
        self._decisions = Decisions(*(field.to(device) for field in decisions))
        self._advantages = torch.cat([part.advantages for part in experiences]).to(device)
        self._returns = returns.to(device)

    def get(self, batch_size: int) -> Iterator[MaskableDictRolloutBufferSamples]:
        """Yield the shuffled minibatches of one epoch."""
        order = torch.from_numpy(self._rng.permutation(len(self.returns))).to(self._returns.device)
        n_batches = max(len(order) // batch_size, 1)
        for rows in order.tensor_split(n_batches):
            decisions: Any = self._decisions.select(rows)
            yield MaskableDictRolloutBufferSamples(
                observations=decisions,
                actions=decisions.actions,
                old_values=decisions.values,
                old_log_prob=decisions.log_probabilities,
                advantages=self._advantages[rows],
                returns=self._returns[rows],
                action_masks=torch.empty(0),
            )


class _Steps(NamedTuple):
    """All the steps of some episodes, as (steps, episodes) arrays."""

    is_running: Array
    values: Array
    rewards: Array
    costs: Array
    expected_rewards: Array
    expected_costs: Array


def collect_experience(network: NetworkV2, setting: Setting, rng: Rng) -> Experience:
    """Play some hundred steps of a setting, in whole episodes.

    Args:
        network: The policy and its critic.
        setting: Where the instances come from.
        rng: The source of the instances, their hidden states and the sampled actions.

    Returns:
        Every decision that was made. Returns are in units of each instance's return scale.
    """
    instances = [setting.generator(rng)]
    n_steps = min(768, 150_000 // instances[0].n_items)
    n_episodes = n_steps / setting.picks
    group_size = 8 if n_episodes >= 8 else 4  # episodes with one instance and its hidden states
    while len(instances) < round(n_episodes / group_size):
        instances.append(setting.generator(rng))

    episodes = _episodes_in_groups(instances, group_size)
    streams = rng.integers(2**63, size=len(instances)).repeat(group_size)  # a group shares one
    feature_builder = FeatureBuilder(episodes.problems, version=2)
    decisions, steps = _play(network, episodes, streams, feature_builder, rng)

    scales = feature_builder.return_scales()
    scales = np.where(scales > 0, scales, np.inf)
    budgets = np.maximum(episodes.problems.slots["budget"], 1)
    # The critic's estimate of what information is worth is not relied on.
    gae_lambda = 1.0 if scenario_count(instances[0]) else 0.9
    advantages = _generalized_advantages(steps, scales, budgets, gae_lambda)
    returns = (advantages + steps.values)[steps.is_running]
    advantages = _relative_to_group(advantages, steps.is_running, group_size)
    # Every setting counts alike, however noisy its returns are. The small constant keeps anything
    # from being learned where all policies earn the same.
    advantages /= np.sqrt(np.mean(advantages**2)) + 1e-3
    return Experience(
        decisions, torch.from_numpy(advantages).float(), torch.from_numpy(returns).float()
    )


@torch.no_grad()
def sample_actions(network: NetworkV2, features: Array, rng: Rng) -> tuple[Decisions, Array]:
    """Sample an action for each observation, and with it a shortlist of items.

    The shortlist is drawn without replacement. Weighted by the inverse of its probability of being
    listed, an item stands for those that were not (priority sampling). So the shortlist's softmax
    estimates the whole one, also where thousands of items are alike.

    Args:
        network: The policy and its critic.
        features: (m, n, F) item features.
        rng: The source of the samples.

    Returns:
        The decisions, and the (m,) actions in 0..n.
    """
    batch_size, n_items, _ = features.shape
    if n_items <= SHORTLIST:  # Illegal items fill the list up.
        features = np.pad(features, [(0, 0), (0, SHORTLIST + 1 - n_items), (0, 0)])
    feature_tensor = torch.from_numpy(features)
    pooled = pool_features(feature_tensor)
    scores = network.scores(feature_tensor, pooled).numpy()

    # With Gumbel noise added, the k highest scores are a sample without replacement.
    noisy_scores = scores - np.log(rng.standard_exponential(scores.shape, np.float32) + 1e-30)
    top = torch.from_numpy(noisy_scores[:, :-1]).topk(SHORTLIST + 1)
    listed_items = top.indices.numpy()[:, :-1]
    thresholds = top.values.numpy()[:, -1:]  # of the best item that was left out
    stops = noisy_scores[:, -1] > top.values.numpy()[:, 0]

    rows = np.arange(batch_size)[:, None]
    listed_scores = np.hstack([scores[rows, listed_items], scores[:, -1:]])
    log_weights = _log_inverse_inclusion_probabilities(listed_scores, thresholds)
    # In an update, the network scores the shortlist alone, and so measures from its best item.
    listed_scores[:, :-1] -= listed_scores[:, :-1].max(axis=1, keepdims=True)
    log_probabilities = torch.from_numpy(listed_scores + log_weights).log_softmax(dim=1)
    listed_actions = torch.from_numpy(np.where(stops, SHORTLIST, 0))
    decisions = Decisions(
        shortlists=torch.from_numpy(features[rows, listed_items]),
        log_weights=torch.from_numpy(log_weights),
        pooled_features=pooled,
        actions=listed_actions,
        log_probabilities=log_probabilities.gather(1, listed_actions[:, None])[:, 0],
        values=network.values(pooled)[:, 0],
    )
    return decisions, np.where(stops, n_items, listed_items[:, 0])


def _log_inverse_inclusion_probabilities(scores: Array, thresholds: Array) -> Array:
    """Return (m, SHORTLIST + 1) log-weights, which are 0 for stopping and for illegal items."""
    margins = np.clip(scores[:, :-1] - thresholds, -20, 20)
    inclusion_probabilities = -np.expm1(-np.exp(margins))  # that Gumbel noise clears the threshold
    log_weights = np.zeros(scores.shape, np.float32)
    log_weights[:, :-1] = -np.log(inclusion_probabilities)
    log_weights[scores == MASKED_SCORE] = 0
    return log_weights


def _episodes_in_groups(instances: list[Instance], group_size: int) -> EpisodeBatch:
    n_episodes = len(instances) * group_size
    batch = ProblemBatch(n_episodes, instances[0].n_items, instances[0].n_states)
    for group, instance in enumerate(instances):
        batch.load(slice(group * group_size, (group + 1) * group_size), instance)
    return EpisodeBatch(n_episodes, batch)


def _play(
    network: NetworkV2,
    episodes: EpisodeBatch,
    streams: Array,
    feature_builder: FeatureBuilder,
    rng: Rng,
) -> tuple[Decisions, _Steps]:
    """Return the decisions in the order of the steps, and the (steps, episodes) records."""
    problems = episodes.problems.arrays()
    scratch = episodes.problems.scratch_episode()
    all_decisions = []
    all_estimates = []

    def policy(is_running: Array) -> Array:
        running = np.flatnonzero(is_running)
        features = feature_builder(episodes.states[running], running)
        actions = np.full(episodes.count, episodes.n_items)
        decisions, actions[running] = sample_actions(network, features, rng)
        values, rewards, costs = np.zeros((3, episodes.count))
        values[running] = decisions.values.numpy()
        _write_expectations(problems, scratch, episodes.states, actions, rewards, costs)
        all_decisions.append(decisions)
        all_estimates.append((values, rewards, costs))
        return actions

    history = episodes.play(streams, policy, fields=("reward", "cost"))
    values, expected_rewards, expected_costs = np.stack(all_estimates, axis=1)
    steps = _Steps(
        is_running=history["is_running"],
        values=values,
        rewards=history["reward"],
        costs=history["cost"],
        expected_rewards=expected_rewards,
        expected_costs=expected_costs,
    )
    return Decisions.concatenate(all_decisions), steps


@compiled
def _write_expectations(
    problems: ProblemArrays,
    scratch: Episode,
    states: Array,
    actions: Array,
    rewards: Array,
    costs: Array,
) -> None:
    """Write the expected reward and cost of each episode's action. Stopping leaves them at 0."""
    for row in range(len(actions)):
        if actions[row] < states.shape[1]:
            problem = problem_in(problems, row)
            episode = episode_in(problems, row, scratch, states[row])
            rebuild_from_states(problem, episode)
            expected = expected_outcome(problem, episode, actions[row])
            rewards[row] = expected.reward
            costs[row] = expected.cost


def _generalized_advantages(
    steps: _Steps, scales: Array, budgets: Array, gae_lambda: float
) -> Array:
    """Return (steps, episodes) generalized advantage estimates, without discounting.

    Good policies differ by far less than episodes do. So each pick's deviations from its expected
    reward and cost, whose means are 0 whatever the action, serve as control variates: what they
    explain of the TD errors is taken out.
    """
    next_values = np.vstack([steps.values[1:], np.zeros_like(steps.values[:1])])
    td_errors = steps.rewards / scales + next_values - steps.values

    reward_noise = (steps.rewards - steps.expected_rewards) / scales
    cost_noise = (steps.costs - steps.expected_costs) / budgets
    controls = np.dstack([reward_noise, cost_noise])
    samples = controls[steps.is_running]
    gram = samples.T @ samples + 1e-4 * np.eye(2)  # with a ridge penalty
    coefficients = np.linalg.solve(gram, samples.T @ td_errors[steps.is_running])

    advantages = td_errors - controls @ coefficients
    for step in reversed(range(len(advantages) - 1)):
        advantages[step] += gae_lambda * advantages[step + 1]
    return advantages


def _relative_to_group(advantages: Array, is_running: Array, group_size: int) -> Array:
    """Subtract a leave-one-out baseline: how the group's other episodes did from the same step on.

    It takes (steps, episodes) arrays, and returns a flat one with an entry for each decision.
    """
    shape = (len(advantages), -1, group_size)
    advantages = advantages.reshape(shape)
    is_running = is_running.reshape(shape)
    n_others = is_running.sum(axis=2, keepdims=True) - 1
    others_sum = advantages.sum(axis=2, keepdims=True) - advantages
    return (advantages - others_sum / np.maximum(n_others, 1))[is_running]
