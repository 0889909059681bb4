import numpy as np
import pytest

from cssmp_agents import make_agent
from cssmp_agents.training.validation import (
    RuleComparison,
    Validation,
    compare_with_best_rule,
    play_simple_rules,
)
from cssmp_env import Overrun
from support import exact_return, random_instance


def test_a_validation_score_is_near_the_exact_share_of_the_reference():
    instances = [random_instance("coverage", seed, n=6) for seed in range(4)]
    agent = make_agent("greedy-gain")
    reference = make_agent("greedy-tuned")
    share = np.mean([exact_return(agent, one) / exact_return(reference, one) for one in instances])
    assert abs(share - 1) > 0.02
    validation = Validation({"tiny": instances})
    assert validation.score(agent, training_steps=10**5, adjust=True) == pytest.approx(
        share, abs=0.005
    )
    assert validation.score(reference, training_steps=10**5, adjust=True) == 1


def test_a_model_is_measured_against_the_best_rule_and_not_the_reference():
    rng = np.random.default_rng(0)
    instances = [Overrun()(rng) for _ in range(2)]
    rules = play_simple_rules({"overrun": instances})["overrun"]
    weak = compare_with_best_rule(make_agent("greedy-tuned"), instances, rules)
    assert weak.rule == "greedy-slack"
    assert weak.lead < -0.05 * weak.rule_return
    equal = compare_with_best_rule(make_agent("greedy-slack"), instances, rules)
    assert str(equal).startswith("100.0% of greedy-slack, the best simple rule")


@pytest.mark.parametrize(
    ("rule_return", "text"),
    [
        (4.0, "125.0% of greedy-gain, the best simple rule (95% interval 112.5% to 150.0%)"),
        (0.0, "1, against 0 for greedy-gain, the best simple rule"),
    ],
)
def test_a_share_is_given_only_of_a_positive_return(rule_return, text):
    assert str(RuleComparison("greedy-gain", rule_return, lead=1.0, low=0.5, high=2.0)) == text


def test_a_doubt_about_the_interval_is_stated():
    comparison = RuleComparison("greedy-gain", 4.0, 1.0, 0.5, 2.0, may_be_too_narrow=True)
    assert str(comparison).endswith("150.0%, which may be too narrow)")


def test_a_withheld_interval_is_not_printed():
    comparison = RuleComparison("greedy-gain", 4.0, lead=1.0, low=float("nan"), high=float("nan"))
    assert str(comparison) == "125.0% of greedy-gain, the best simple rule"
