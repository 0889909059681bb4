import numpy as np
import pytest

from cssmp_agents import make_agent
from cssmp_agents.training.curriculum import RuleComparison, compare_with_best_rule
from cssmp_env import Overrun


def test_a_model_is_measured_against_the_best_rule_and_not_the_reference():
    rng = np.random.default_rng(0)
    instances = [Overrun()(rng) for _ in range(2)]
    weak = compare_with_best_rule(make_agent("greedy-tuned"), instances)
    assert weak.rule == "greedy-slack"
    assert weak.lead < -0.05 * weak.rule_return
    equal = compare_with_best_rule(make_agent("greedy-slack"), instances)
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
