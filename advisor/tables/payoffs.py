"""Chooses the objective for a table's values or topics."""

from collections.abc import Mapping

from cssmp_env.errors import InputError, notify
from cssmp_env.formats.storage import PathLike
from cssmp_env.objectives.base import Objective
from cssmp_env.objectives.coverage import TopicCoverage
from cssmp_env.objectives.facility import FacilityLocation
from cssmp_env.objectives.linear import Linear
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import name_key

PAYOFFS = ("sum", "best")
TOPIC_MODELS = ("auto", "graded", "by-state")


def value_objective(values: Array, payoff: str) -> Objective:
    """Return the objective that adds up the (n, B, 1) values, or counts the best alone."""
    if payoff == "sum":
        return Linear(values[:, :, 0])
    if values.min() < 0:
        raise InputError(
            "if only the best outcome counts, a loss never would; remove the negative values"
        )
    return FacilityLocation([1.0], values)


def weights_of_topics(topics: list[str], given: Mapping[str, float]) -> list[float]:
    """Return a weight for each topic, which is 1 unless it is given by name."""
    position_by_name = {name_key(topic): position for position, topic in enumerate(topics)}
    weights = [1.0] * len(topics)
    for topic, weight in given.items():
        if name_key(topic) not in position_by_name:
            raise unknown_name_error("topic", topic, topics)
        weights[position_by_name[name_key(topic)]] = weight
    return weights


def topic_objective(
    coverage: Array,
    is_real: Array,
    weights: list[float],
    *,
    payoff: str,
    topic_model: str,
    path: PathLike,
) -> Objective:
    """Return the objective for a table with a column per topic.

    Args:
        coverage: (n, B, topics) the table's figures.
        is_real: (n, B) which states an item has. The others pad it to B states.
        weights: The topics' weights.
        payoff: As in `import_table`.
        topic_model: As in `import_table`.
        path: The table's file, for notices.
    """
    if payoff == "best":
        if topic_model == "graded":
            raise InputError("the graded topic model is for payoffs that add up")
        return FacilityLocation(weights, coverage)
    rows_agree = bool((coverage == coverage[:, :1]).all())
    if topic_model == "graded" and not rows_agree:
        raise InputError(
            "the graded topic model needs the same topic figures in all rows of an item"
        )
    if topic_model == "by-state" or not rows_agree:
        return TopicCoverage(weights, coverage)
    n_states = is_real.shape[1]
    if topic_model == "auto" and n_states > 1:
        notify(
            f"{path}: each item has the same topic figures in all its states, so the j-th of its "
            "B states was taken to cover j/B of them, as in the paper; "
            '`topic_model="by-state"` takes them as they stand'
        )
    if is_real.all():
        return TopicCoverage(weights, coverage[:, 0], n_states)
    grades = is_real.cumsum(axis=1) / is_real.sum(axis=1, keepdims=True)
    return TopicCoverage(weights, coverage * grades[:, :, None])
