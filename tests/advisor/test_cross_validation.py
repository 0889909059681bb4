"""The cross-validation that the blur and the methods for run logs share."""

import numpy as np
import pytest
from scipy import stats

from cssmp_advisor.cross_validation import folds_of, held_out_scores, paired_difference


def test_no_case_is_learned_from_and_scored_at_once():
    def score(training, held_out):
        return np.array([held_out, np.isin(held_out, training), [len(training)] * len(held_out)])

    folds = folds_of(12, n_folds=3)
    held_out = [fold[:2] for fold in folds]
    cases, was_learned, n_learned = held_out_scores(folds, held_out, score)
    assert cases.tolist() == np.concatenate(held_out).tolist()
    assert not was_learned.any()
    assert set(n_learned) == {8}


@pytest.mark.parametrize("weights", [None, np.full(9, 2.5)])
def test_a_lead_has_the_interval_of_a_paired_t_test(weights):
    scores, other_scores = np.random.default_rng(0).normal(size=(2, 9))
    lead = paired_difference(scores, other_scores, weights)
    interval = stats.ttest_rel(scores, other_scores).confidence_interval()
    assert (lead.mean - lead.margin, lead.mean + lead.margin) == pytest.approx(tuple(interval))
