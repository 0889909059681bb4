# fmt: off
# ruff: noqa: I001, RUF022
from .belief import weighted
from .compile_cache import source_digest
from .compiling import compiled, helper, inlined, run, shared
from .episodes import Episodes, checked_action
from .feature_maker import FEATURE_VERSIONS, FeatureMaker, features_version
from .features import FEATURE_NAMES
from .kernels import Kernel, item_gains
from .layout import Layout
from .randomness import child_key, child_keys, generator_for, named_key
from .raw import RAW_NAMES, RawMaker, objective_table
from .records import Episode, Problem, Scenarios, blank_episode, part_of, with_states, without_objective
from .rules import (
    apply, branch, budget_share, catch_up, cost_of, draw_scenario, draw_state, episode_after, expected, fits,
    hidden_state, is_legal, latest_starts, legal_items, outcome, payoff, problem_of, weigh,
)
from .stack import InstanceStack, Problems, episode_in, problem_in
from .stepping import write_mask
from .ties import TIE, first_best, ranked, rounded

__all__ = [
    "Episode", "Episodes", "FEATURE_NAMES", "FEATURE_VERSIONS", "FeatureMaker",
    "InstanceStack", "Kernel", "Layout", "Problem", "Problems", "RAW_NAMES", "RawMaker", "Scenarios", "TIE", "apply", "blank_episode",
    "branch", "budget_share", "catch_up", "checked_action", "child_key", "child_keys", "compiled",
    "cost_of", "draw_scenario", "draw_state",
    "episode_after", "episode_in", "expected", "features_version", "first_best", "fits", "generator_for", "helper", "hidden_state", "inlined", "is_legal",
    "item_gains", "latest_starts", "legal_items", "named_key", "objective_table", "outcome", "part_of", "payoff", "problem_in",
    "problem_of", "ranked", "rounded", "run", "shared", "source_digest", "weigh", "weighted", "with_states", "without_objective", "write_mask",
]
