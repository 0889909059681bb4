import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, PredefinedSplit

from cssmp_agents import evaluate
from cssmp_env import (
    ActiveLearning,
    Deadline,
    Facility,
    InputError,
    Knapsack,
    Overrun,
    Pipeline,
    Prospects,
    Recommendation,
    check_objective,
)
from cssmp_env.objectives import logistic


def draw(generator, seed=0):
    return generator(np.random.default_rng(seed))


def alone(instance):
    """f of each item alone in each state, by direct evaluation."""
    items = np.eye(instance.n_items, dtype=int)
    states = range(1, instance.n_states + 1)
    return np.array([[instance.value(item * state) for state in states] for item in items])


@pytest.mark.parametrize(
    "generator", [Recommendation(), Overrun(), Knapsack(), Facility(), ActiveLearning()], ids=repr
)
def test_instances_follow_the_seed_and_are_submodular(generator):
    assert draw(generator) == draw(generator) != draw(generator, 1)
    assert check_objective(draw(generator), samples=200)


@pytest.mark.parametrize(
    "generator",
    [Recommendation(20, 5, 30, 0.01), ActiveLearning(4), ActiveLearning(preset="paper")],
    ids=repr,
)
def test_an_item_costs_its_own_share_of_the_budget(generator):
    instance = draw(generator)
    np.testing.assert_array_equal(
        instance.costs, np.ceil(np.maximum(100 * alone(instance) - 1e-9, 1))
    )


def test_the_second_cost_rule_grows_with_the_state():
    instance = draw(ActiveLearning(4, "value-by-state"))
    np.testing.assert_array_equal(
        instance.costs, np.ceil(np.maximum(25 * alone(instance) * [1, 2, 3, 4], 1))
    )


def test_overruns_are_rare_and_large():
    instance = draw(Overrun())
    assert instance.probabilities.tolist() == [[0.99, 0.01]] * 40
    assert set(instance.costs[:, 0]) == {2, 3, 4}
    assert 5 <= instance.costs[:, 1].min() < 50 < instance.costs[:, 1].max() <= 100


@pytest.mark.parametrize(
    "make",
    [
        lambda: Recommendation(0),
        lambda: Recommendation(alpha=0),
        lambda: Recommendation(10**6, 3, 1000),
        lambda: Overrun(risk=2),
        lambda: Prospects(n_regions=17),
        lambda: Prospects(survey_accuracy=0.2),
        lambda: Deadline(risk=0.9),
        lambda: Pipeline(n_stages=1),
        lambda: Pipeline(n_projects=2, n_markets=3),
        lambda: ActiveLearning(preset="other"),
        lambda: ActiveLearning(features=np.ones((60, 2))),
        lambda: ActiveLearning(features=np.ones((60, 2)), labels=np.arange(60) % 3),
        lambda: ActiveLearning(features=np.ones((30, 2)), labels=np.arange(30) % 2),
    ],
)
def test_bad_settings_are_refused_at_once(make):
    with pytest.raises(InputError):
        make()


def test_active_learning_splits_wdbc_as_the_paper_does():
    objective = draw(ActiveLearning(preset="paper")).objective
    refit = objective.fields()["refit"]
    parts = [objective.points.reshape(-1, 30), refit["first_points"], refit["test_points"]]
    assert [len(part) for part in parts] == [264, 20, 285]
    rows = np.concatenate(parts)
    assert len(np.unique(rows, axis=0)) == 569
    np.testing.assert_allclose([rows.mean(axis=0), rows.std(axis=0) - 1], 0, atol=1e-9)
    singles = draw(ActiveLearning(1))
    assert (np.diff(alone(singles)[:, 0]) <= 1e-12).all()


@pytest.mark.filterwarnings("ignore:the interval may be too narrow")  # It counts picks only.
def test_the_default_preset_makes_a_sequential_problem():
    results = evaluate(
        ["greedy-ratio-of-means", "greedy-gain"],
        [draw(ActiveLearning(size), size) for size in (3, 6)],
        10,
    )
    assert all(np.median(picks) >= 5 for picks in results.picks.values())


@pytest.mark.parametrize("rare", [1, 3])
def test_a_class_too_rare_for_five_folds_is_handled(rare):
    features = np.column_stack([np.random.default_rng(0).normal(size=(200, 3)), np.ones(200)])
    generator = ActiveLearning(
        features=features, labels=np.where(np.arange(200) < rare, "sick", "well")
    )
    for seed in range(8):
        instance = draw(generator, seed)
        assert set(instance.objective.fields()["refit"]["first_labels"]) == {0, 1}
        assert 0 <= instance.objective.metrics(np.ones(instance.n_items, int))["test_error"] < 0.2


@pytest.mark.filterwarnings("error::FutureWarning", "error::DeprecationWarning")
@pytest.mark.parametrize("size", [20, 45, 150])
def test_the_classifier_is_scikit_learns(size):
    features, labels = load_breast_cancer(return_X_y=True)
    rows = np.random.default_rng(size).permutation(569)[:size]
    standardized = (features - features.mean(axis=0)) / features.std(axis=0)
    points = standardized[rows]
    labels = labels[rows]
    folds = PredefinedSplit(np.argsort(np.argsort(labels, kind="stable")) % 5)
    model = LogisticRegression(solver="newton-cholesky", tol=1e-10)
    inverse_strengths = np.array([0.1, 0.5, 1, 2, 10])
    if "alpha" in model.get_params():  # scikit-learn 1.10 deprecates C for alpha = 1 / C.
        grid = {"alpha": 1 / inverse_strengths}
    else:
        grid = {"C": inverse_strengths}
    best = GridSearchCV(model, grid, cv=folds).fit(points, labels).best_estimator_
    np.testing.assert_allclose(
        logistic.fit_cross_validated(points, labels), [*best.coef_[0], *best.intercept_], atol=1e-6
    )


def test_prospects_are_as_described():
    instance = draw(Prospects(3, 6, 4, dry_loss=0.5))
    good = instance.scenario_probabilities[:, :, 1]
    values = instance.objective.values
    is_rich = (
        np.array([[scenario >> region & 1 for region in (0, 1, 2) * 2] for scenario in range(8)])
        > 0
    )
    assert 0.02 <= good[:, :6][~is_rich].min() <= good[:, :6][~is_rich].max() <= 0.1
    assert 0.6 <= good[:, :6][is_rich].min() <= good[:, :6][is_rich].max() <= 0.9
    assert ((good[:, 6:] >= 0.8) == is_rich[:, :4]).all()
    rich_probabilities = instance.scenario_weights @ is_rich
    assert 0.15 <= rich_probabilities.min() <= rich_probabilities.max() <= 0.35
    assert (values[:6, 0] == -0.5 * instance.costs[:6, 0]).all()
    assert not values[6:].any()
    assert (instance.names[4], instance.names[9]) == ("well B2", "survey A2")


def test_a_deadline_job_costs_most_when_it_fails():
    instance = draw(Deadline())
    assert instance.overflow == "forfeit"
    assert not instance.objective.values[:, -1].any()
    assert (instance.costs[:, -1] == instance.worst_costs).all()


def test_surveys_that_all_cover_every_region_have_distinct_names():
    names = {
        Prospects(2, 2, 2, survey_regions=2)(np.random.default_rng(seed)).names[2:]
        for seed in range(30)
    }
    assert ("survey AB1", "survey AB1 from B") in names and ("survey A1", "survey AB1") in names


def test_a_pipeline_has_stages_routes_and_markets():
    instance = draw(Pipeline(n_projects=2, n_stages=3, n_routes=2, n_markets=1, loss=0.5))
    assert instance.names[:5] == tuple(f"P1 stage {end}" for end in ["1", "2a", "3a", "2b", "3b"])
    earlier_items = {1: 0, 2: 1, 3: 0, 4: 3, 6: 5, 7: 6, 8: 5, 9: 8}
    assert instance.requires == {item: {after: (2,)} for item, after in earlier_items.items()}
    assert instance.group_limits == (((1, 3), 1), ((6, 8), 1), ((2, 4, 7, 9), 1))
    payoffs = instance.objective.values + 0.5 * instance.costs
    assert np.argwhere(payoffs > 1e-9).tolist() == [[2, 1], [4, 1], [7, 1], [9, 1]]
    assert payoffs[2, 1] == pytest.approx(payoffs[4, 1])
