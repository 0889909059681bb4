"""Made-up run logs in the manner of several fields, for `run_logs.py`."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit


class MadeUpLog(NamedTuple):
    values: np.ndarray  # (cases, items), with NaN for a run that failed or is missing
    costs: np.ndarray  # with NaN for a missing run
    budget: float
    lower_is_better: bool = False


def affinities(rng, n_cases, n_items, n_factors=3):
    """How well each item suits each case, with a variance of about 1."""
    cases = rng.normal(size=(n_cases, n_factors))
    items = rng.normal(size=(n_factors, n_items))
    return cases @ items / np.sqrt(n_factors)


def language_models(rng, n_cases, n_items):
    """True or false. Stronger models cost more, and longer tasks cost more with every model."""
    strength = rng.normal(size=n_items)
    difficulty = rng.normal(2, 1.5, (n_cases, 1))
    chances = expit(strength - difficulty + affinities(rng, n_cases, n_items))
    prices = np.exp(strength + rng.normal(0, 0.7, n_items))
    costs = prices * rng.lognormal(0, 0.6, (n_cases, 1)) * rng.lognormal(0, 0.2, chances.shape)
    return MadeUpLog((rng.random(chances.shape) < chances).astype(float), costs, budget=6)


def solvers(rng, n_cases, n_items):
    """A run either solves its problem, or fails at a time limit of 300."""
    hardness = rng.normal(6.5, 2.5, (n_cases, 1))
    noise = rng.normal(size=(n_cases, n_items))
    log_times = hardness + rng.normal(0, 0.7, n_items) + 2 * affinities(rng, n_cases, n_items)
    times = np.exp(log_times + noise)
    return MadeUpLog(np.where(times < 300, 1.0, np.nan), np.minimum(times, 300), budget=1000)


def reactions(rng, n_cases, n_items):
    """Yields from 0 to 100, many of them 0. Each run costs 1, and a tenth are missing."""
    levels = rng.normal(-1, 1, (n_cases, 1)) + rng.normal(0, 0.7, n_items)
    levels += affinities(rng, n_cases, n_items) + rng.normal(0, 0.4, levels.shape)
    yields = np.round(np.maximum(110 * expit(levels) - 10, 0), 1)
    is_missing = rng.random(yields.shape) < 0.1
    return MadeUpLog(np.where(is_missing, np.nan, yields), np.where(is_missing, np.nan, 1), 6)


def forecasts(rng, n_cases, n_items):
    """Errors, whose scale differs from case to case, with outliers and failed runs."""
    effort = rng.normal(size=n_items)
    log_errors = rng.normal(0, 1, (n_cases, 1)) - 0.15 * effort
    log_errors += 0.3 * affinities(rng, n_cases, n_items)
    log_errors += 0.1 * np.abs(rng.standard_t(4, log_errors.shape))
    errors = np.where(rng.random(log_errors.shape) < 0.03, np.nan, np.exp(log_errors))
    log_costs = effort + rng.normal(0, 0.7, (n_cases, 1)) + rng.normal(0, 0.3, errors.shape)
    return MadeUpLog(errors, np.exp(log_costs), budget=12, lower_is_better=True)


def unrelated(rng, n_cases, n_items):
    """No run tells of another, so adapting can hardly help."""
    shape = (n_cases, n_items)
    values = np.maximum(10 + rng.normal(size=n_items) + rng.normal(size=shape), 0)
    costs = rng.lognormal(0, 0.5, n_items) * rng.lognormal(0, 0.3, shape)
    return MadeUpLog(values, costs, budget=6)


FIELDS = (language_models, solvers, reactions, forecasts, unrelated)


def write_csv(path, log, cases=slice(None)):
    """Write some of a log's cases, with a row per run."""
    lines = ["case,item,value,cost"]
    for case, (values, costs) in enumerate(zip(log.values[cases], log.costs[cases], strict=True)):
        for item in np.flatnonzero(~np.isnan(costs)):
            value = "failed" if np.isnan(values[item]) else f"{values[item]:.6g}"
            lines.append(f"case {case},item {item},{value},{costs[item]:.5g}")
    path.write_text("\n".join(lines) + "\n")
