# fmt: off
# ruff: noqa: I001, RUF022
from .belief import weighted
from .compile_cache import source_digest
from .compiling import compiled, helper, inlined, run, shared
from .episodes import Episodes, checked_action
from .feature_maker import FEATURE_VERSIONS, FeatureMaker, features_version
from .features import FEATURE_NAMES
from .helpers import (
    Array, BuiltInObjective, FixableError, MAX_ITEMS, MAX_STATES, NumberReader, PAPER_ACTIVE_LEARNING, PRESETS,
    PathLike, SAMPLE_TABLE, Schema, Suite, about, as_amount, as_instance, atomic_file, broken_assumptions,
    cuts_that_hold, decode, default_instance, document_bytes, flattened, folded, follows_paper, is_built_in_objective,
    label_key, load_instances, notify, number_table, parse_document, positive_number, printable, read_bytes, read_cases,
    read_document, read_table, refuse_existing, require_consistent, shown, suite_with, unknown, validated, whole_number,
    write_atomically,
)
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
    "Array", "BuiltInObjective", "Episode", "Episodes", "FEATURE_NAMES", "FEATURE_VERSIONS", "FeatureMaker",
    "FixableError", "InstanceStack", "Kernel", "Layout", "MAX_ITEMS", "MAX_STATES", "NumberReader",
    "PAPER_ACTIVE_LEARNING", "PRESETS", "PathLike", "Problem", "Problems", "RAW_NAMES", "RawMaker", "SAMPLE_TABLE",
    "Scenarios", "Schema", "Suite", "TIE", "about", "apply", "as_amount", "as_instance", "atomic_file", "blank_episode",
    "branch", "broken_assumptions", "budget_share", "catch_up", "checked_action", "child_key", "child_keys", "compiled",
    "cost_of", "cuts_that_hold", "decode", "default_instance", "document_bytes", "draw_scenario", "draw_state",
    "episode_after", "episode_in", "expected", "features_version", "first_best", "fits", "flattened", "folded",
    "follows_paper", "generator_for", "helper", "hidden_state", "inlined", "is_built_in_objective", "is_legal",
    "item_gains", "label_key", "latest_starts", "legal_items", "load_instances", "named_key", "notify", "number_table",
    "objective_table", "outcome", "parse_document", "part_of", "payoff", "positive_number", "printable", "problem_in",
    "problem_of", "ranked", "read_bytes", "read_cases", "read_document", "read_table", "refuse_existing",
    "require_consistent", "rounded", "run", "shared", "shown", "source_digest", "suite_with", "unknown", "validated",
    "weigh", "weighted", "whole_number", "with_states", "without_objective", "write_atomically", "write_mask",
]
