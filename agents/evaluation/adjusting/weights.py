"""Fits the weights of the control variates to an agent that the guess does not suit.

A guess assumes good play after each pick. For an agent that wastes its budget or stops early, a
cheap outcome is worth less than the guess says, and the full correction can add variance.

So the adjusted returns are regressed on the controls. An episode's weights come only from the
earlier episodes of its instance. They are then fixed before it begins, and add no bias.
"""

import numpy as np

from cssmp_env.utils.arrays import Array

FEWEST_EPISODES = 6
# A fit is used only if it removes this share of the variance, and this many episodes' worth of it.
# Controls that are of no use seem to remove about two episodes' worth.
LEAST_SHARE = 0.1
LEAST_EPISODES_WORTH = 4
RIDGE = 0.01  # keeps the weights small where the two controls are nearly the same


def reweighted(returns: Array, controls: Array, variances: Array) -> Array:
    """Take out of adjusted returns whatever the controls still predict of them.

    Args:
        returns: (m,) one agent's adjusted returns on one instance, in the episodes' order.
        controls: (m, k) sums that each have mean 0.
        variances: (m, k) their variances, by the beliefs in each episode.

    Returns:
        (m,) returns with the same expected value.
    """
    if len(returns) <= FEWEST_EPISODES:
        return returns
    scale = np.sqrt(variances[:FEWEST_EPISODES].max()) or 1.0
    columns = np.column_stack([(returns - returns[0]) / scale, controls / scale])

    # Entry e of each of these is about the episodes before episode e + 1.
    counts = np.arange(1, len(returns))
    sums = columns[:-1].cumsum(axis=0)
    products = (columns[:-1, :, None] * columns[:-1, None, :]).cumsum(axis=0)
    scatter = products - sums[:, :, None] * sums[:, None, :] / counts[:, None, None]
    return_scatter = scatter[:, 0, 0]
    cross_scatter = scatter[:, 1:, 0]
    control_scatter = scatter[:, 1:, 1:].copy()

    # A control may have a rare, large value that has yet to come up. Its known variance then
    # keeps its weight from being fitted to the small values alone.
    diagonal = np.arange(controls.shape[1])
    known_scatter = (variances[:-1] / scale**2).cumsum(axis=0)
    largest = np.maximum(control_scatter[:, diagonal, diagonal], known_scatter)
    control_scatter[:, diagonal, diagonal] = largest * (1 + RIDGE)

    weights = np.einsum(
        "eij,ej->ei", np.linalg.pinv(control_scatter, hermitian=True), cross_scatter
    )
    explained = (weights * cross_scatter).sum(axis=1)
    least_share = np.maximum(LEAST_SHARE, LEAST_EPISODES_WORTH / counts)
    is_used = (counts >= FEWEST_EPISODES) & (explained > least_share * return_scatter)

    corrections = np.where(is_used, (weights * controls[1:]).sum(axis=1), 0.0)
    return returns - np.append(0.0, corrections)
