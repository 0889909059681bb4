import numpy as np
import pytest
from scipy import stats

from cssmp_env import InputError, MaxCoverage, PlantedCover
from cssmp_env.generators.family import RngBatch
from cssmp_env.instance import constructor_arguments, follows_paper


def test_by_default_max_coverage_is_rl4cos_problem():
    instances = [MaxCoverage()(np.random.default_rng(seed)) for seed in range(60)]
    for instance in instances:
        assert instance.costs.tolist() == [[1]] * 100
        assert (instance.budget, len(instance.objective.weights)) == (10, 200)
    weights = np.concatenate([instance.objective.weights for instance in instances])
    sets = [row for instance in instances for (row,) in instance.objective.sets]
    assert set(weights) == set(range(1, 11))
    assert stats.chisquare(np.bincount(weights.astype(int))[1:]).pvalue > 0.001
    assert stats.chisquare(np.bincount(np.concatenate(sets), minlength=200)).pvalue > 0.001

    rng = np.random.default_rng(0)
    plain_sizes = [len(set(rng.integers(200, size=rng.integers(5, 16)))) for _ in range(20_000)]
    sizes = [len(row) for row in sets]
    assert max(sizes) == 15
    assert stats.ks_2samp(sizes, plain_sizes).pvalue > 0.001


def planted(generator, seed):
    """Return an instance, its (n, 2, K) flags, and which items are its partition."""
    instance = generator(np.random.default_rng(seed))
    _, is_block = generator._draw_sets(RngBatch.of([np.random.default_rng(seed)]))
    flags = instance.objective.matrix.toarray().reshape(instance.n_items, 2, -1)
    return instance, flags, is_block[0]


@pytest.mark.parametrize("sizes", [(8, 6, 5), (5, 7, 9), (2, 3, 4), (1, 2, 3), (3, 2, 1)])
def test_a_planted_cover_is_regular_and_has_its_partition(sizes):
    n_blocks, size, degree = sizes
    for seed in range(10):
        instance, flags, is_block = planted(PlantedCover(*sizes), seed)
        assert flags.sum(axis=2).tolist() == [[size // 2, size]] * (n_blocks * degree)
        assert flags[:, 1].sum(axis=0).tolist() == [degree] * (n_blocks * size)
        assert (flags[is_block, 1].sum(axis=0) == 1).all()
        assert instance.value(2 * is_block) == pytest.approx(1)
        assert instance.spent(2 * is_block) == instance.budget
        assert (instance.probabilities == [0.2, 0.8]).all()
        assert (instance.costs == [1, 2]).all()
        assert follows_paper(instance)


def test_nothing_but_the_overlaps_tells_of_the_partition():
    drawn = [planted(PlantedCover(8, 6, 5), seed) for seed in range(300)]
    instance, _, _ = drawn[0]
    assert constructor_arguments(instance).keys() == {
        "budget",
        "probabilities",
        "costs",
        "objective",
    }
    is_block = np.array([blocks for _, _, blocks in drawn])
    assert stats.chisquare(is_block.sum(axis=0)).pvalue > 0.001

    flags = np.array([one for _, one, _ in drawn])
    half_degrees = flags[:, :, 0].sum(axis=1)[:, None]
    counts = {
        "lowest element": flags[:, :, 1].argmax(axis=2),
        "lowest element of the half": flags[:, :, 0].argmax(axis=2),
        "spread of the elements": flags[:, :, 1] @ (np.arange(48) - 24) ** 2,
        "halves that have its elements": (flags[:, :, 1] * half_degrees).sum(axis=2),
    }
    for name, count in counts.items():
        assert stats.ks_2samp(count[is_block], count[~is_block]).pvalue > 0.001, name


def test_the_other_sets_are_dealt_at_random_and_form_no_partition():
    def overlaps(sets):
        return np.count_nonzero(sets @ sets.T)

    def dealt(rng):  # the definition: shuffle until no set has an element twice
        while True:
            sets = rng.permutation(np.repeat(np.arange(18), 3)).reshape(18, 3)
            if all(len(set(row)) == 3 for row in sets):
                return np.eye(18)[sets].sum(axis=1)

    rng = np.random.default_rng(0)
    drawn = (planted(PlantedCover(6, 3, 4), seed) for seed in range(500))
    ours = [overlaps(flags[~is_block, 1]) for _, flags, is_block in drawn]
    assert stats.ttest_ind(ours, [overlaps(dealt(rng)) for _ in range(500)]).pvalue > 0.001


def test_without_risk_a_planted_cover_is_deterministic():
    assert PlantedCover(3, 4, 2, risk=0)(np.random.default_rng(0)).is_deterministic


@pytest.mark.parametrize(
    ("family", "arguments", "message"),
    [
        (MaxCoverage, {"min_size": 16}, "max_size must be a whole number of at least 16"),
        (MaxCoverage, {"max_size": 1001}, "max_size is 1001, above the limit"),
        (MaxCoverage, {"n_elements": 0}, "n_elements must be"),
        (MaxCoverage, {"n_elements": 10**8}, "elements are above the limit"),
        (MaxCoverage, {"n_items": 10**6, "max_size": 51}, "members in all the sets"),
        (MaxCoverage, {"max_weight": 0.5}, "max_weight must be"),
        (PlantedCover, {"n_blocks": 3, "size": 1, "degree": 2}, "size must be"),
        (PlantedCover, {"n_blocks": 3, "size": 4, "degree": 2, "risk": 2}, "risk must be"),
        (PlantedCover, {"n_blocks": 10**6, "size": 4, "degree": 2}, "items are above the limit"),
    ],
)
def test_bad_sizes_are_refused(family, arguments, message):
    with pytest.raises(InputError, match=message):
        family(**arguments)
