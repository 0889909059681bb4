"""Past cases as scenarios. Each is blurred, so that a combination that never came up is still possible."""

from typing import NamedTuple

import numpy as np

from ..utils.arrays import Array
from .estimation import smoothed

BLURS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9)
FOLDS, MOST_HELD_OUT = 10, 100  # per fold
# An episode shows a few items, not all. Scoring whole cases would choose too much blur for that.
GROUP, GROUPS = 10, 40


class Validation(NamedTuple):
    """Scores are the mean log-probability of a held-out case's states in a group of items, in bits."""

    blur: float
    dependent: float
    independent: float
    margin: float  # of the difference, at 95%

    def __str__(self) -> str:
        gain = self.dependent - self.independent
        verdict = (
            "better than"
            if gain > self.margin
            else "worse than"
            if gain < -self.margin
            else "about as well as"
        )
        return (
            f"dependence predicts held-out cases {verdict} independence does: {-self.dependent:.2f} bits of surprise "
            f"against {-self.independent:.2f} (the difference ± {self.margin:.2f})"
        )


def scenarios_of(cases: Array, made_up: Array, blur: float) -> Array:
    """(cases, n, B): (1 − blur) on the case's own state, plus blur times the overall shares. A gap gets those."""
    marks = _marks(cases, made_up.shape[1])
    shares = smoothed(marks.sum(axis=0), made_up)
    return np.where(cases[:, :, None] > 0, (1 - blur) * marks + blur * shares, shares)


def cross_validate(
    cases: Array, made_up: Array, settling: Array, blurs: tuple[float, ...] = BLURS
) -> Validation:
    """The blur under which the other cases best predict each held-out one. It needs two cases.

    `settling` (n, B) marks the states after which nothing more can be gained. What follows one is not scored. It would
    call for more blur, under which a hopeless case seems to yield to enough cheap tries.
    """
    from scipy.special import logsumexp, stdtrit

    # Sorted first, so that the order of the rows does not matter, and then dealt out in a scattered order.
    cases = cases[np.lexsort(cases.T)]
    folds, groups = np.argsort(_scattered(len(cases), 1)) % FOLDS, _groups(cases.shape[1])
    most_held = min(MOST_HELD_OUT, max(5, 100_000 // len(cases)))
    made_up, scores = (
        np.where(made_up.any(), made_up, 1e-3),
        [],
    )  # else one unseen state would score −∞ throughout
    for fold in range(min(FOLDS, len(cases))):
        held, rest = cases[folds == fold], cases[folds != fold]
        held, by_blur = _marks(held[:: -(-len(held) // most_held)], made_up.shape[1]), []
        shown = [_until_settled(held[:, group], settling[group]) for group in groups]
        for blur in (*blurs, 1.0):
            logs = np.log(np.maximum(scenarios_of(rest, made_up, blur), 1e-300))
            fits = (
                np.tensordot(marks, logs[:, at], ((1, 2), (1, 2)))
                for marks, at in zip(shown, groups, strict=True)
            )
            by_blur.append(
                np.mean([logsumexp(fit, axis=1) for fit in fits], axis=0) - np.log(len(rest))
            )
        scores.append(by_blur)
    bits = np.concatenate(scores, axis=1) / np.log(2)
    best = int(np.round(bits[:-1].mean(axis=1), 9).argmax())
    gaps = bits[best] - bits[-1]
    margin = stdtrit(len(gaps) - 1, 0.975) * gaps.std(ddof=1) / np.sqrt(len(gaps))
    return Validation(blurs[best], float(bits[best].mean()), float(bits[-1].mean()), float(margin))


def _until_settled(marks: Array, settling: Array) -> Array:
    settles = (marks * settling).sum(axis=2, keepdims=True)
    return marks * (settles.cumsum(axis=1) == settles)


def _groups(n_items: int) -> list[Array]:
    return [_scattered(n_items, turn + 1)[:GROUP] for turn in range(GROUPS)]


def _scattered(count: int, turn: int) -> Array:
    """An order that looks random, and depends on no library's random stream."""
    return np.argsort((np.arange(1, count + 1) ** 2 * (turn * 0.6180339887)) % 1, kind="stable")


def _marks(cases: Array, n_states: int) -> Array:
    return (cases[:, :, None] == np.arange(1, n_states + 1)).astype(np.float64)
