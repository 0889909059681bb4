"""The search tree: how it is stored, which branch a trial follows, and how values are backed up.

A node is a realization. It has an action for each legal item, and an action has a branch for each
state that the item may be in. Picks in another order lead to the same node.
"""

import math
from typing import NamedTuple

import numpy as np

from cssmp_env.jit import compiled, inlined
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE

ROOT = 0
NO_NODE = -1

# The bonus for a little-tried action is this share of the node's value. It was tuned on instances
# of other seeds than any that we report on; from 0.1 to 0.2 it makes little difference.
EXPLORATION = 0.15
ROOT_SHARE = 0.05  # of the root's value is added, so that a node worth 0 so far is explored too
LEAST_STAKE = 2.0  # of a branch, in values of its action
SMALLEST_SCALE = 1e-100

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


@compiled
def slot_of(tree: Tree, key: int) -> int:
    """Return the slot that holds the node with this key, or would hold it."""
    last_slot = len(tree.slots) - 1
    slot = key & last_slot
    while tree.slots[slot] != NO_NODE and tree.nodes[tree.slots[slot]]["key"] != key:
        slot = (slot + 1) & last_slot
    return slot


@compiled
def add_node(tree: Tree, key: int, first_action: int) -> int:
    """Make a node of the actions that were added from `first_action` on, and return it."""
    sizes = tree.sizes[0]
    index = sizes["nodes"]
    sizes["nodes"] += 1
    tree.slots[slot_of(tree, key)] = index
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
def select_action(tree: Tree, index: int) -> int:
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
def select_branch(tree: Tree, index: int) -> int:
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
def back_up(tree: Tree, path: Array, depth: int, last_node: int) -> None:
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
