"""`Results`, which `evaluate` returns, and its summary as plain data for the tables."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np

from cssmp_env import InputError
from cssmp_env.suites import suite_with
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import short_repr

from . import estimates
from .records import (
    METRIC,
    Ceiling,
    Failure,
    GuessKind,
    Record,
    Withheld,
    adjusted_record,
    has_adjustments,
    is_users_own,
    models_of,
    paper_name,
    why_not_adjustable,
)
from .regret import Regret, mean_regret
from .statistics import Estimate, as_dict
from .tables import leaderboard_text


@dataclass(repr=False)
class Results:
    """Every agent's episodes. Print it for the comparison table.

    `returns`, `spent`, `picks` and `illegal` map an agent's name to an (instances, episodes) array.
    Entry [i, e] met the same hidden states for every agent.

    Attributes:
        instance_names: The instances' names, in the order of the arrays' rows.
        budgets: Their budgets.
        episodes: The number of episodes per instance.
        seed: The seed of the hidden states, and of the agents' random numbers.
        records: Each agent's measurements, by its name.
        ceilings: Each instance's optimum or upper bound, if those were asked for.
        failures: The exceptions of the agents that did not finish.
        withheld: Why there are no ceilings, if they were asked for but cannot be trusted.
        is_replay: Whether the episodes are recorded cases.
        checksums: The instances' checksums.
        replay: A digest of the recorded cases.
        versions: For a stored run, the versions of Python and the packages.
        caveats: The warnings about the episodes themselves, such as the count of gaps that were
            filled by draws. `warnings()` includes them.
        is_adjusted: Whether `returns`, and so every figure, are the adjusted ones.
        why_raw: If these results came from `adjusted()` and are raw all the same, the reason.
    """

    instance_names: list[str]
    budgets: list[int]
    episodes: int
    seed: int
    records: dict[str, Record]
    ceilings: list[Ceiling] | None = None
    failures: list[Failure] = field(default_factory=list)
    withheld: Withheld | None = None
    is_replay: bool = False
    checksums: list[str] = field(default_factory=list)
    replay: str | None = None
    versions: dict[str, str] = field(default_factory=dict)
    caveats: list[str] = field(default_factory=list)
    is_adjusted: bool = False
    why_raw: str | None = None

    def __repr__(self) -> str:
        return leaderboard_text(self.summary())

    @property
    def suite(self) -> str | None:
        """The suite whose test instances these are, as in "overrun-v1", or else None."""
        return suite_with(self.checksums)

    @property
    def agents(self) -> list[str]:
        """The names of the agents that finished."""
        return list(self.records)

    @property
    def returns(self) -> dict[str, Array]:
        """Each agent's (instances, episodes) returns."""
        return self.column("return")

    @property
    def spent(self) -> dict[str, Array]:
        """Each agent's (instances, episodes) spending, in the instance's whole units."""
        return self.column("spent")

    @property
    def picks(self) -> dict[str, Array]:
        """Each agent's (instances, episodes) numbers of picked items."""
        return self.column("picks")

    @property
    def illegal(self) -> dict[str, Array]:
        """Each agent's (instances, episodes) flags, 1 where an illegal pick ended the episode."""
        return self.column("illegal")

    @property
    def metrics(self) -> dict[str, dict[str, Array]]:
        """For each of the objective's own scores, each agent's (instances, episodes) array.

        An entry is NaN where the episode did not report that score.
        """
        names = [name for name in column_names(self) if name.startswith(METRIC)]
        return {name.removeprefix(METRIC): self.column(name) for name in names}

    def column(self, name: str) -> dict[str, Array]:
        """Return one measurement of every episode.

        Args:
            name: A column of episodes.csv, such as "return" or "metric:test_error".

        Returns:
            Each agent's (instances, episodes) array, which is all NaN if it lacks the column.
        """
        shape = (len(self.instance_names), self.episodes)
        return {
            agent: record.columns[name] if name in record.columns else np.full(shape, np.nan)
            for agent, record in self.records.items()
        }

    def record(self, agent: str) -> Record:
        """Return all the measurements of one agent.

        Args:
            agent: The agent's name.

        Raises:
            InputError: No agent has that name.
        """
        if agent not in self.records:
            raise unknown_name_error("agent", agent, self.records)
        return self.records[agent]

    def adjusted(self) -> "Results":
        """Return the same run, scored by its adjusted returns.

        They come from `evaluate(..., adjust=True)` or `cssmp bench`. An adjusted return is never
        paired with a raw one. So all returns stay raw if an agent has no adjusted ones, as they do
        under replay. `why_raw` then gives the reason, and every table shows it.
        """
        if self.is_adjusted or not self.records:
            return self
        reason = why_not_adjustable(self.records, self.is_replay)
        if reason is not None:
            return dataclasses.replace(self, why_raw=reason)
        records = {name: adjusted_record(record) for name, record in self.records.items()}
        return dataclasses.replace(self, records=records, is_adjusted=True, why_raw=None)

    def raw(self) -> "Results":
        """Return the same run, scored by its raw returns. This undoes `adjusted`."""
        records = {name: record.raw or record for name, record in self.records.items()}
        return dataclasses.replace(self, records=records, is_adjusted=False, why_raw=None)

    def regret(self, agent: str, instance: str | None = None) -> Regret:
        """Say where an agent loses to the optimal policy.

        Args:
            agent: The name of an agent, or of one of a method's training seeds.
            instance: The name of an instance. By default the figures are means over all the
                instances that were solved exactly.

        Returns:
            Its regret by kind and by step, and its costliest situations.

        Raises:
            InputError: The agent was not played with `adjust=True` on such an instance.
        """
        record = dict(models_of(self.records)).get(agent) or self.record(agent)
        if instance is not None and instance not in self.instance_names:
            raise unknown_name_error("instance", instance, self.instance_names)
        regrets = {name: one for name, one in record.regrets.items() if instance in (None, name)}
        if not regrets:
            reason = _why_no_regret(record, self.is_replay)
            raise InputError(f"the regret of {short_repr(agent)} is not known: {reason}")
        return mean_regret(regrets)

    def ranking(self) -> list[str]:
        """Return the agents' names, by falling mean return."""
        return sorted(self.records, key=lambda name: (-self.mean(name).mean, name))

    def mean(self, agent: str) -> Estimate:
        """Estimate an agent's expected return.

        Args:
            agent: The agent's name.

        Returns:
            The mean return, with its 95% confidence interval.
        """
        return estimates.mean_return(self.record(agent))

    def difference(self, agent: str, other: str) -> Estimate:
        """Estimate how much more one agent earns than another.

        Args:
            agent: The first agent's name.
            other: The name of the agent whose return is subtracted.

        Returns:
            The mean of the paired differences, with its 95% confidence interval.
        """
        pair = {name: self.record(name) for name in (agent, other)}
        return estimates.paired_difference(pair, agent, other)

    def share(self, agent: str) -> Estimate:
        """Estimate an agent's return as a share of the ceiling.

        Args:
            agent: The agent's name.

        Returns:
            The mean of the instances' shares, with its 95% confidence interval.

        Raises:
            InputError: The results have no ceilings.
        """
        if self.ceilings is not None:
            return estimates.share_of_ceiling(self.record(agent), self.ceilings)
        if self.withheld is not None:
            raise InputError(self.withheld.reason)
        raise InputError("these results have no ceilings: evaluate with ceilings=True")

    def warnings(self) -> list[str]:
        """Return everything that qualifies these scores. Every table and report shows it."""
        return [*self.caveats, *estimates.about_agents(self.records), *play_warnings(self)]

    def doubts(self) -> list[str]:
        """Return the warnings that states which never came up could reverse two agents' order."""
        return estimates.about_doubtful_orders(_ranked_records(self), self.instance_names)

    def summary(self) -> dict[str, Any]:
        """Return the table's figures and warnings as plain data, as `cssmp bench --json` does.

        If raw results have adjusted returns too, "adjusted" holds the same figures from those.
        """
        best = next(iter(self.ranking()), None)
        summary: dict[str, Any] = {
            "agents": {name: _agent_summary(self, name, str(best)) for name in self.records},
            "best": best,
            "instances": len(self.instance_names),
            "episodes": self.episodes,
            "seed": self.seed,
            "interval_unit": "instance" if len(self.instance_names) > 1 else "episode",
        }
        if self.ceilings is not None:
            summary["ceiling"] = _ceiling_summary(self.ceilings)
        if self.suite is not None:
            summary["suite"] = self.suite
        if self.is_replay:
            summary["replay"] = True
        if self.withheld is not None:
            summary["ceiling_withheld"] = self.withheld.reason
        if warnings := self.warnings():
            summary["warnings"] = warnings
        if self.failures:
            summary["failures"] = {
                failure.agent: failure.describe(self.instance_names) for failure in self.failures
            }
        return summary | _adjustment_summary(self)


def column_names(results: Results) -> list[str]:
    """Return the name of every column that some agent has."""
    names = (name for record in results.records.values() for name in record.columns)
    return list(dict.fromkeys(names))


def play_warnings(results: Results) -> list[str]:
    """Return those of the warnings that are known only once the episodes have been played."""
    ranked = _ranked_records(results)
    return [
        *estimates.about_doubtful_orders(ranked, results.instance_names),
        *estimates.about_illegal_picks(results.records),
        *estimates.about_narrow_intervals(ranked),
    ]


def _ranked_records(results: Results) -> dict[str, Record]:
    return {name: results.records[name] for name in results.ranking()}


def _why_no_regret(record: Record, is_replay: bool) -> str:
    if record.seeds:
        return (
            "it is a method, so ask for one of its seeds, "
            f"{', '.join(map(short_repr, record.seeds))}"
        )
    if record.is_shipped:
        return "the shipped baselines do not store it, so name this agent among those that play"
    if is_replay:
        return "recorded cases are not adjusted"
    if record.adjustment is None:
        return "evaluate with adjust=True"
    return "it needs an instance that is quick to solve exactly, again after every pick"


def _agent_summary(results: Results, name: str, best: str) -> dict[str, Any]:
    record = results.records[name]
    budgets = np.maximum(results.budgets, 1)[:, None]
    decisions = max(record.decisions.sum(), 1)
    summary = {
        **as_dict(results.mean(name)),
        "difference_to_best": as_dict(results.difference(name, best)),
        "budget_used": float((record.columns["spent"] / budgets).mean()),
        "picks": float(record.columns["picks"].mean()),
        "illegal_picks": int(record.by_seed("illegal").sum()),
        "illegal_share": float(record.columns["illegal"].mean()),
        "planning_seconds": float(record.planning_seconds.mean()),
        "seconds_per_decision": float(record.decision_seconds.sum() / decisions),
    }
    if record.is_masked:
        summary["masked"] = True
    if record.is_shipped:
        summary["shipped"] = True
    if is_users_own(record):
        summary["own"] = True
    if in_paper := paper_name(record):
        summary["paper"] = in_paper
    if record.seeds:
        summary["seeds"] = list(record.seeds)
    if results.ceilings is not None:
        summary["share_of_ceiling"] = as_dict(results.share(name))

    metrics = {}
    for metric, tables in results.metrics.items():
        figure = as_dict(estimates.mean_of_column(record, METRIC + metric))
        figure["episodes"] = int(np.count_nonzero(~np.isnan(tables[name])))
        metrics[metric] = figure
    if metrics:
        summary["metrics"] = metrics
    return summary


def _ceiling_summary(ceilings: Sequence[Ceiling]) -> dict[str, Any]:
    if all(ceiling.exact for ceiling in ceilings):
        kind = "optimum"
    elif any(ceiling.exact for ceiling in ceilings):
        kind = "optimum or bound"
    else:
        kind = "bound"
    return {"kind": kind, "mean": float(np.mean([ceiling.value for ceiling in ceilings]))}


def _adjustment_summary(results: Results) -> dict[str, Any]:
    """Return the part of a summary that is about adjusted returns and regret."""
    summary: dict[str, Any] = {}
    if results.is_adjusted:
        adjustment = next(iter(results.records.values())).adjustment
        assert adjustment is not None
        summary["adjustment"] = {
            "version": adjustment.version,
            "instances": {
                method: adjustment.methods.count(method) for method in get_args(GuessKind)
            },
        }
    elif results.why_raw is not None or has_adjustments(results.records):
        adjusted = results.adjusted()
        if adjusted.is_adjusted:
            summary["adjusted"] = adjusted.summary()
            summary["adjusted"].pop("regret", None)  # it is said once, beside this
        else:
            summary["adjusted_withheld"] = adjusted.why_raw

    models = models_of(results.records)
    regrets = {name: mean_regret(one.regrets).as_dict() for name, one in models if one.regrets}
    if regrets:
        summary["regret"] = regrets
    return summary


def set_ceilings(
    results: Results,
    ceilings: Sequence[Ceiling | Withheld],
    are_certain: Sequence[bool],
    are_built_in: Sequence[bool],
) -> None:
    """Give the results their ceilings, or else the gravest reason to withhold one of them.

    A mean share needs every instance's ceiling, and the returns may show that one is nonsense.

    Args:
        results: The results, with all their records.
        ceilings: What was found for each instance.
        are_certain: For each, whether no single return can lie above its ceiling.
        are_built_in: For each, whether its objective is ours, and so a wrong ceiling our fault.
    """
    returns = results.returns
    reasons = []
    for row, name in enumerate(results.instance_names):
        own_returns = {agent: table[row] for agent, table in returns.items()}
        if results.is_replay:  # the best with hindsight limits the mean over these very cases
            own_returns = {agent: one.mean(keepdims=True) for agent, one in own_returns.items()}
        is_certain = are_certain[row] or results.is_replay
        doubt = _doubt_about(ceilings[row], own_returns, is_certain, are_built_in[row])
        if doubt is not None:
            reason = f"no ceiling is shown. On instance {name!r}, {doubt.reason}"
            reasons.append(doubt._replace(reason=reason))
    results.withheld = max(reasons, key=lambda withheld: withheld.is_our_fault, default=None)
    results.ceilings = None if reasons else [one for one in ceilings if isinstance(one, Ceiling)]


def _doubt_about(
    ceiling: Ceiling | Withheld, returns: dict[str, Array], is_certain: bool, is_built_in: bool
) -> Withheld | None:
    if isinstance(ceiling, Withheld):
        return ceiling
    limit = ceiling.value + 1e-9 * abs(ceiling.value)  # rounding may put a return just above it
    for agent, own_returns in returns.items():
        if is_certain and own_returns.max() > limit:
            kind = "exact optimum" if ceiling.exact else "upper bound"
            if is_built_in:
                advice = "this is an error in cssmp; please report it"
            else:
                advice = "try check_objective on it"
            reason = (
                f"agent {agent!r} earned {own_returns.max():.15g}, but the {kind} came out as "
                f"{ceiling.value:.15g}. Without chance that is impossible, so {advice}"
            )
            return Withheld(reason, is_our_fault=is_built_in)
        if ceiling.value <= 0 and own_returns.any():
            return Withheld(f"its ceiling is 0, of which the return of agent {agent!r} is no share")
    return None
