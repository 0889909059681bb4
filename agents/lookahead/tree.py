"""The tree of the search over beliefs, and the compiled trials that grow it.

A node is a realization. It has an action for each legal item, and an action has a branch for each
state that the item may be in. Picks in another order lead to the same node. A trial walks down the
tree, by upper confidence bounds among actions and by probability among branches. It expands one
node, and backs the values up by Bellman's equation.
"""

import math
from typing import NamedTuple

import numpy as np

from cssmp_env.core.history import continue_from
from cssmp_env.core.rules import is_legal, outcome
from cssmp_env.core.state import Episode, Problem
from cssmp_env.core.step import pick
from cssmp_env.jit import ZERO, compiled, inlined
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE

from .leaf_values import GainTable, leaf_value, look_at, tabulate_gains

ROOT = 0
NO_NODE = -1

# The bonus for a little-tried action is this share of the node's value. It was tuned on instances
# of other seeds than any that we report on; from 0.1 to 0.2 it makes little difference.
EXPLORATION = 0.15
ROOT_SHARE = 0.05  # of the root's value is added, so that a node worth 0 so far is explored too
LEAST_STAKE = 2.0  # of a branch, in values of its action
SMALLEST_SCALE = 1e-100
SELECTION_WORK = 8  # for each action of a node, to select among them and to back up

NODE = np.dtype(
    [
        ("key", np.int64),  # a hash of the realization
        ("value", np.float64),  # the further return of its best action, or 0 for stopping
        ("first_value", np.float64),  # that value when the node was made
        ("first_action", np.int32),
        ("end_action", np.int32),
        ("visits", np.int32),
        ("is_solved", np.bool_),  # whether more trials could not change its value
    ],
    align=True,
)
ACTION = np.dtype(
    [
        ("reward", np.float64),  # expected
        ("value", np.float64),  # the reward, and the mean value of its branches
        ("item", np.int32),
        ("first_branch", np.int32),
        ("end_branch", np.int32),
        ("visits", np.int32),
        ("is_solved", np.bool_),
    ],
    align=True,
)
BRANCH = np.dtype(
    [
        ("probability", np.float64),
        ("value", np.float64),  # its node's when last seen, or a leaf value before it has a node
        ("visits", np.int32),
        ("state", np.int16),
        ("is_solved", np.bool_),
    ],
    align=True,
)
# One step of a trial.
STEP = np.dtype([("node", np.int64), ("action", np.int64), ("branch", np.int64)])
SIZES = np.dtype([("nodes", np.int64), ("actions", np.int64), ("branches", np.int64)])


class Tree(NamedTuple):
    """Arrays that fill from the front, since compiled code allocates nothing."""

    nodes: Array
    actions: Array  # those of a node lie together
    branches: Array  # those of an action lie together
    sizes: Array  # (1,) of SIZES: how much of each is in use
    slots: Array  # a hash table of nodes; its length is a power of two


def new_tree(n_nodes: int, n_actions: int, n_branches: int) -> Tree:
    """Return an empty tree with so much room."""
    return Tree(
        nodes=np.empty(n_nodes, NODE),
        actions=np.empty(n_actions, ACTION),
        branches=np.empty(n_branches, BRANCH),
        sizes=np.zeros(1, SIZES),
        slots=np.full(2 ** (2 * n_nodes).bit_length(), NO_NODE, np.int32),
    )


class TrialWork(NamedTuple):
    """The arithmetic steps that each part of a trial counts as."""

    step: float  # of a trial, or one pick for a leaf
    table_row: float  # one item in `tabulate_gains`
    leaf_row: float  # one mean over the scenarios in `leaf_value`


class SearchSpace(NamedTuple):
    """What the trials read besides the problem and the tree, and their scratch."""

    items: Array  # (k,) those that the search may pick
    first_items: Array  # those of them that it may pick at the root
    codes: Array  # (n, B) random numbers; a realization's key is the XOR of those of its picks
    overlap: float  # see `leaf_value`
    ends_without_gains: bool  # whether nothing can follow once no affordable item gains
    unit_work: TrialWork
    root: Episode
    episode: Episode  # where the trial stands; all three share one `states`
    child: Episode  # one pick further
    table: GainTable  # at `episode`
    child_table: GainTable  # at `child`, if the pick changed the marginal gains
    path: Array  # (k + 1,) of STEP


@compiled
def run_trials(problem: Problem, search: SearchSpace, tree: Tree, work: float) -> float:
    """Run trials until the work is spent, the root solved or the tree full. Return the work."""
    spent = 0.0
    while spent < work and _has_room(search, tree):
        if tree.sizes[0]["nodes"] > 0 and tree.nodes[ROOT]["is_solved"]:
            break
        spent += _run_trial(problem, search, tree)
    return spent


@inlined
def _has_room(search: SearchSpace, tree: Tree) -> bool:
    sizes = tree.sizes[0]
    most_actions = len(search.items)
    most_branches = most_actions * search.codes.shape[1]
    return (
        sizes["nodes"] < len(tree.nodes)
        and sizes["actions"] + most_actions <= len(tree.actions)
        and sizes["branches"] + most_branches <= len(tree.branches)
    )


@inlined
def _run_trial(problem: Problem, search: SearchSpace, tree: Tree) -> float:
    """Walk down to a realization without a node, expand it, and back up. Return the work."""
    episode = search.episode
    continue_from(search.root, episode)
    work = search.unit_work.step
    key = ZERO
    depth = ZERO
    node = ZERO + tree.slots[_slot_of(tree, key)]
    while node != NO_NODE and not tree.nodes[node]["is_solved"]:
        step = search.path[depth]
        step["node"] = node
        step["action"] = _select_action(tree, node)
        step["branch"] = _select_branch(tree, step["action"])
        depth += 1
        work += search.unit_work.step + SELECTION_WORK * len(search.items)
        item = ZERO + tree.actions[step["action"]]["item"]
        branch = tree.branches[step["branch"]]
        state = ZERO + branch["state"]
        pick(problem, episode, item, state)
        key ^= search.codes[item, state - 1]
        node = ZERO + tree.slots[_slot_of(tree, key)]
        # A node that other orders of the picks have searched further has news enough.
        if node != NO_NODE and tree.nodes[node]["visits"] > branch["visits"] + 1:
            break

    if node == NO_NODE:
        first_action = tree.sizes[0]["actions"]
        items = search.first_items if depth == 0 else search.items
        work += _add_actions(problem, search, tree, items)
        node = _add_node(tree, key, first_action)
    _back_up(tree, search.path, depth, node)
    for position in range(depth):
        episode.states[tree.actions[search.path[position]["action"]]["item"]] = 0
    return work


@inlined
def _add_actions(problem: Problem, search: SearchSpace, tree: Tree, items: Array) -> float:
    """Add an action for each legal item, with a branch for each state. Return the work."""
    episode = search.episode
    sizes = tree.sizes[0]
    tabulate_gains(problem, episode, search.items, search.table)
    work = 0.0
    for item in items:
        if not is_legal(problem, episode, item):
            continue
        work += 2 * search.unit_work.table_row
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
def _add_branch(problem: Problem, search: SearchSpace, tree: Tree, item: int, state: int) -> float:
    """Add the branch for one state of an item, with its leaf value. Return the work."""
    episode = search.episode
    child = search.child
    continue_from(episode, child)
    pick(problem, child, item, state)
    work = search.unit_work.step
    table = search.table
    if _differ(episode.summary, child.summary):
        table = search.child_table
        tabulate_gains(problem, child, search.items, table)
        work += len(search.items) * search.unit_work.table_row
    leaf = leaf_value(table, child, problem.required_budget, search.overlap)
    work += leaf.n_means * search.unit_work.leaf_row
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


@compiled
def _slot_of(tree: Tree, key: int) -> int:
    """Return the slot that holds the node with this key, or would hold it."""
    last_slot = len(tree.slots) - 1
    slot = key & last_slot
    while tree.slots[slot] != NO_NODE and tree.nodes[tree.slots[slot]]["key"] != key:
        slot = (slot + 1) & last_slot
    return slot


@compiled
def _add_node(tree: Tree, key: int, first_action: int) -> int:
    """Make a node of the actions that were added from `first_action` on, and return it."""
    sizes = tree.sizes[0]
    index = sizes["nodes"]
    sizes["nodes"] += 1
    tree.slots[_slot_of(tree, key)] = index
    node = tree.nodes[index]
    node["key"] = key
    node["first_action"] = first_action
    node["end_action"] = sizes["actions"]
    node["visits"] = 1
    for action in range(first_action, sizes["actions"]):
        _update_action(tree, action)
    _update_node(tree, index)
    node["first_value"] = node["value"]
    return index


@compiled
def _select_action(tree: Tree, index: int) -> int:
    """Return the unsolved action of a node with the highest upper confidence bound."""
    node = tree.nodes[index]
    scale = node["value"] + ROOT_SHARE * tree.nodes[ROOT]["value"] + SMALLEST_SCALE
    bonus = EXPLORATION * scale * math.sqrt(math.log(node["visits"]))
    # Leaf values are too low by about what the search has added here, and so is an untried action.
    bonus += max(node["value"] - node["first_value"], 0.0)
    best = -1
    score_to_beat = -np.inf
    for candidate in range(node["first_action"], node["end_action"]):
        action = tree.actions[candidate]
        if action["is_solved"]:
            continue
        score = action["value"] + bonus / math.sqrt(action["visits"] + 1)
        if score > score_to_beat:
            best = candidate
            score_to_beat = score + TIE * (abs(score) + scale)
    return best


@compiled
def _select_branch(tree: Tree, index: int) -> int:
    """Return the unsolved branch of an action that has had the fewest trials for its weight.

    The weight is the branch's probability, raised where much is at stake in it.
    """
    action = tree.actions[index]
    least_stake = LEAST_STAKE * abs(action["value"]) + SMALLEST_SCALE
    best = -1
    score_to_beat = -np.inf
    for candidate in range(action["first_branch"], action["end_branch"]):
        branch = tree.branches[candidate]
        if branch["is_solved"]:
            continue
        weight = branch["probability"] * (branch["value"] + least_stake)
        score = weight / (branch["visits"] + 1)
        if score > score_to_beat:
            best = candidate
            score_to_beat = score * (1 + TIE)
    return best


@compiled
def _back_up(tree: Tree, path: Array, depth: int, last_node: int) -> None:
    """Carry the value of the node where a trial ended up the first `depth` steps of its path."""
    child = last_node
    for position in range(depth - 1, -1, -1):
        step = path[position]
        branch = tree.branches[step["branch"]]
        branch["value"] = tree.nodes[child]["value"]
        branch["is_solved"] = tree.nodes[child]["is_solved"]
        branch["visits"] += 1
        tree.actions[step["action"]]["visits"] += 1
        tree.nodes[step["node"]]["visits"] += 1
        _update_action(tree, step["action"])
        _update_node(tree, step["node"])
        child = step["node"]


@inlined
def _update_action(tree: Tree, index: int) -> None:
    action = tree.actions[index]
    value = action["reward"]
    is_solved = True
    for position in range(action["first_branch"], action["end_branch"]):
        branch = tree.branches[position]
        value += branch["probability"] * branch["value"]
        is_solved &= branch["is_solved"]
    action["value"] = value
    action["is_solved"] = is_solved


@inlined
def _update_node(tree: Tree, index: int) -> None:
    node = tree.nodes[index]
    value = 0.0
    is_solved = True
    for position in range(node["first_action"], node["end_action"]):
        action = tree.actions[position]
        value = max(value, action["value"])
        is_solved &= action["is_solved"]
    node["value"] = value
    node["is_solved"] = is_solved
