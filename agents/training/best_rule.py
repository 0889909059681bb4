"""Compares a trained model with the best simple rule, for the report at the end of training."""

from typing import NamedTuple

from cssmp_env import Instance
from cssmp_env.utils.randomness import named_key

from ..base import Agent
from ..evaluation.estimates import about_narrow_intervals
from ..registry import make_agent
from .curriculum import episodes_per_instance, evaluate_quietly

# Among rules that earn the same, the first is named.
SIMPLE_RULES = (
    "greedy-gain",
    "greedy-ratio-of-means",
    "greedy-mean-ratio",
    "greedy-tuned",
    "greedy-slack",
    "greedy-probe",
    "greedy-chain",
)
# The model was chosen for doing well on the validation episodes, so it is compared on others.
SEED = named_key("comparison with the best rule") % 2**63
EPISODES = 4000  # in all, over a group of instances
MODEL = "model"


class RuleComparison(NamedTuple):
    """A model's lead over the simple rule with the highest mean return on the same episodes."""

    rule: str
    rule_return: float
    lead: float
    low: float  # The lead's paired 95% confidence interval runs from `low` to `high`.
    high: float
    may_be_too_narrow: bool = False  # whether the episodes may have missed a rare outcome

    def __str__(self) -> str:
        rule = f"{self.rule}, the best simple rule"
        if self.rule_return <= 0:  # A share of it would mean nothing.
            model_return = self.rule_return + self.lead
            return f"{model_return:.4g}, against {self.rule_return:.4g} for {rule}"
        share = 1 + self.lead / self.rule_return
        low = 1 + self.low / self.rule_return
        high = 1 + self.high / self.rule_return
        interval = f"95% interval {low:.1%} to {high:.1%}"
        if self.may_be_too_narrow:
            interval += ", which may be too narrow"
        return f"{share:.1%} of {rule} ({interval})"


def compare_with_best_rule(model: Agent, instances: list[Instance]) -> RuleComparison:
    """Plays a model and every simple rule on the same fresh episodes.

    Args:
        model: The trained agent.
        instances: Instances of one suite, whose returns are in like units.

    Returns:
        The model's lead over the rule that earned most.
    """
    most_items = max(instance.n_items for instance in instances)
    episodes = episodes_per_instance(EPISODES, len(instances), most_items)
    agents: dict[str, Agent] = {name: make_agent(name) for name in SIMPLE_RULES}
    results = evaluate_quietly({MODEL: model, **agents}, instances, episodes, SEED)
    means = {name: float(results.returns[name].mean()) for name in SIMPLE_RULES}
    best = max(SIMPLE_RULES, key=means.__getitem__)
    lead = results.difference(MODEL, best)
    doubts = about_narrow_intervals({name: results.record(name) for name in (best, MODEL)})
    return RuleComparison(best, means[best], lead.mean, lead.low, lead.high, bool(doubts))
