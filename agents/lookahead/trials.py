"""The compiled loop of the search over beliefs. Each trial walks down the tree and grows it."""

from typing import NamedTuple

from cssmp_env.core.history import continue_from
from cssmp_env.core.rules import is_legal, outcome
from cssmp_env.core.state import Episode, Problem
from cssmp_env.core.step import pick
from cssmp_env.jit import ZERO, compiled, inlined
from cssmp_env.utils.arrays import Array

from .leaf_values import GainTable, leaf_value, look_at, tabulate_gains
from .tree import NO_NODE, ROOT, Tree, add_node, back_up, select_action, select_branch, slot_of

SELECTION_WORK = 8  # for each action of a node, to select among them and to back up


class Prices(NamedTuple):
    """The arithmetic steps that each part of a trial counts as."""

    step: float  # of a trial, or one pick for a leaf
    table_row: float  # one item in `tabulate_gains`
    leaf_row: float  # one mean over the scenarios in `leaf_value`


class Search(NamedTuple):
    """What the trials read besides the problem and the tree, and their scratch."""

    items: Array  # (k,) those that the search may pick
    first_items: Array  # those of them that it may pick at the root
    codes: Array  # (n, B) random numbers; a realization's key is the XOR of those of its picks
    overlap: float  # see `leaf_value`
    ends_without_gains: bool  # whether nothing can follow once no affordable item gains
    prices: Prices
    root: Episode
    episode: Episode  # where the trial stands; all three share one `states`
    child: Episode  # one pick further
    table: GainTable  # at `episode`
    child_table: GainTable  # at `child`, if the pick changed the marginal gains
    path: Array  # (k + 1,) of STEP


@compiled
def run_trials(problem: Problem, search: Search, tree: Tree, work: float) -> float:
    """Run trials until the work is spent, the root solved or the tree full. Return the work."""
    spent = 0.0
    while spent < work and _has_room(search, tree):
        if tree.sizes[0]["nodes"] > 0 and tree.nodes[ROOT]["is_solved"]:
            break
        spent += _run_trial(problem, search, tree)
    return spent


@inlined
def _has_room(search: Search, tree: Tree) -> bool:
    sizes = tree.sizes[0]
    most_actions = len(search.items)
    most_branches = most_actions * search.codes.shape[1]
    return (
        sizes["nodes"] < len(tree.nodes)
        and sizes["actions"] + most_actions <= len(tree.actions)
        and sizes["branches"] + most_branches <= len(tree.branches)
    )


@inlined
def _run_trial(problem: Problem, search: Search, tree: Tree) -> float:
    """Walk down to a realization without a node, expand it, and back up. Return the work."""
    episode = search.episode
    continue_from(search.root, episode)
    work = search.prices.step
    key = ZERO
    depth = ZERO
    node = ZERO + tree.slots[slot_of(tree, key)]
    while node != NO_NODE and not tree.nodes[node]["is_solved"]:
        step = search.path[depth]
        step["node"] = node
        step["action"] = select_action(tree, node)
        step["branch"] = select_branch(tree, step["action"])
        depth += 1
        work += search.prices.step + SELECTION_WORK * len(search.items)
        item = ZERO + tree.actions[step["action"]]["item"]
        branch = tree.branches[step["branch"]]
        state = ZERO + branch["state"]
        pick(problem, episode, item, state)
        key ^= search.codes[item, state - 1]
        node = ZERO + tree.slots[slot_of(tree, key)]
        # A node that other orders of the picks have searched further has news enough.
        if node != NO_NODE and tree.nodes[node]["visits"] > branch["visits"] + 1:
            break

    if node == NO_NODE:
        first_action = tree.sizes[0]["actions"]
        items = search.first_items if depth == 0 else search.items
        work += _add_actions(problem, search, tree, items)
        node = add_node(tree, key, first_action)
    back_up(tree, search.path, depth, node)
    for position in range(depth):
        episode.states[tree.actions[search.path[position]["action"]]["item"]] = 0
    return work


@inlined
def _add_actions(problem: Problem, search: Search, tree: Tree, items: Array) -> float:
    """Add an action for each legal item, with a branch for each state. Return the work."""
    episode = search.episode
    sizes = tree.sizes[0]
    tabulate_gains(problem, episode, search.items, search.table)
    work = 0.0
    for item in items:
        if not is_legal(problem, episode, item):
            continue
        work += 2 * search.prices.table_row
        action = tree.actions[sizes["actions"]]
        sizes["actions"] += 1
        action["item"] = item
        action["reward"] = 0.0
        action["visits"] = 0
        action["first_branch"] = sizes["branches"]
        look_at(problem, episode, item)
        for index in range(len(episode.probabilities)):
            probability = episode.probabilities[index]
            result = outcome(problem, episode, item, index + 1)
            if probability > 0 and not result.overflows:
                action["reward"] += probability * result.reward
                work += _add_branch(problem, search, tree, item, index + 1)
        action["end_branch"] = sizes["branches"]
    return work


@inlined
def _add_branch(problem: Problem, search: Search, tree: Tree, item: int, state: int) -> float:
    """Add the branch for one state of an item, with its leaf value. Return the work."""
    episode = search.episode
    child = search.child
    continue_from(episode, child)
    pick(problem, child, item, state)
    work = search.prices.step
    table = search.table
    if _differ(episode.summary, child.summary):
        table = search.child_table
        tabulate_gains(problem, child, search.items, table)
        work += len(search.items) * search.prices.table_row
    leaf = leaf_value(table, child, problem.required_budget, search.overlap)
    work += leaf.n_means * search.prices.leaf_row
    child.states[item] = 0

    sizes = tree.sizes[0]
    branch = tree.branches[sizes["branches"]]
    sizes["branches"] += 1
    branch["state"] = state
    branch["probability"] = episode.probabilities[state - 1]
    branch["value"] = leaf.value
    branch["visits"] = 0
    branch["is_solved"] = search.ends_without_gains and not leaf.can_gain
    return work


@inlined
def _differ(first: Array, second: Array) -> bool:
    for index in range(len(first)):  # noqa: SIM110  (numba cannot compile `any`)
        if first[index] != second[index]:
            return True
    return False
