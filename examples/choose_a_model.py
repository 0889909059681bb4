"""Choose a scikit-learn model under a time budget, by the advice of a log of past runs."""

import csv
import tempfile
import time
from pathlib import Path

from sklearn.datasets import load_breast_cancer, make_classification
from sklearn.ensemble import ExtraTreesClassifier, GradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from cssmp_advisor import advise, import_runs

BUDGET = 0.1  # seconds for a new data set
MODELS = {
    "naive Bayes": GaussianNB(),
    "logistic regression": LogisticRegression(),
    "nearest neighbours": KNeighborsClassifier(),
    "tree": DecisionTreeClassifier(random_state=0),
    "kernel SVM": SVC(),
    "extra trees": ExtraTreesClassifier(50, random_state=0),
    "boosting": GradientBoostingClassifier(n_estimators=30, random_state=0),
}


def run(name, features, labels):
    """Fit a model, and return its accuracy on held-out rows and the seconds that it took."""
    train_x, test_x, train_y, test_y = train_test_split(features, labels, random_state=0)
    started = time.perf_counter()
    model = make_pipeline(StandardScaler(), MODELS[name]).fit(train_x, train_y)
    accuracy = model.score(test_x, test_y)
    return {"value": accuracy, "cost": time.perf_counter() - started}


def write_log(path):
    """Run every model on some synthetic data sets. You would have such a log already."""
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, ["case", "item", "value", "cost"])
        writer.writeheader()
        for case in range(15):
            data = make_classification(
                n_samples=200 + 30 * case,
                n_informative=3 + case % 5,
                n_clusters_per_class=1 + case % 3,
                random_state=case,
            )
            for name in MODELS:
                writer.writerow({"case": case, "item": name, **run(name, *data)})


with tempfile.TemporaryDirectory() as folder:
    log = Path(folder, "past.csv")
    write_log(log)
    instance = import_runs(log, budget=BUDGET)

new_data = load_breast_cancer(return_X_y=True)
seen = {}
advice = advise(instance)
print(f"For auto, {advice.note}.")
while advice.pick is not None:
    name = advice.pick.item
    seen[name] = run(name, *new_data)
    print(f"{name}: accuracy {seen[name]['value']:.3f} in {seen[name]['cost']:.3f} s")
    advice = advise(instance, seen)
print(f"The best within the budget: {advice.best_item}, with {advice.value:.3f}.")
