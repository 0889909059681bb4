"""The sentences of a plan, which the terminal and the page share."""

import math
from typing import NamedTuple

import numpy as np

from cssmp_env.utils.text import counted, listed

from ...notation import cost_text, in_users_units, isolated, percent, without_noise
from ..evaluators import MIN_LEAD
from ..figures import Alternative, Figure, Limit, Node, Outcome, PlanFigures, Sensitivity, Shift
from .scale import Scale, figure

NEAR_OPTIMUM = 1e-9  # a relative difference below this is taken for rounding
MAX_LISTED_ITEMS = 4  # in what happens at a limit


class KeyFigure(NamedTuple):
    """One of the figures under the recommendation."""

    label: str
    value: str
    interval: str = ""


class Wording:
    """Puts one plan into words. All of them are plain text, which a page must escape.

    Attributes:
        budget: The whole budget, in the user's units.
        scale: Writes the results.
    """

    def __init__(self, plan: PlanFigures) -> None:
        self._plan = plan
        self._instance = plan.instance
        self.budget = in_users_units(plan.instance, plan.instance.budget)
        self.scale = Scale(plan.instance)
        n_possible = np.count_nonzero(plan.instance.probabilities, axis=1)
        uncertain = np.flatnonzero(n_possible > 1).tolist()
        self._uncertain_items = set(map(plan.instance.item_name, uncertain))

    def item(self, name: str) -> str:
        """Return an item's name for use in a sentence, where a bare number would not do."""
        return isolated(name) if self._instance.names else f"item {name}"

    def state(self, name: str) -> str:
        """Return a state's name for use in a sentence."""
        return isolated(name) if self._instance.state_names else f"state {name}"

    def cost(self, number: float) -> str:
        """Write a cost that is in the user's units."""
        return cost_text(self._instance, number)

    def event(self, item: str, state: str) -> str:
        """Return a pick with its outcome."""
        return f"{self.item(item)}: {self.state(state)}"

    def sure_step(self, node: Node) -> str:
        """Return what leads on from a pick with one outcome, named if there once were others."""
        assert node.pick is not None
        if node.pick not in self._uncertain_items:
            return "then"
        return f"{self.item(node.pick)} is sure to be {self.state(node.outcomes[0].state)}; then"

    def action(self, pick: str | None) -> str:
        """Return a first action as a label."""
        return "Stop now" if pick is None else self.item(pick)

    # The opening

    def recommendation(self) -> str:
        """Return the one sentence that the plan opens with."""
        plan = self._plan
        if plan.tree.pick is None:
            return self._advice_to_stop()
        pick = self.item(plan.tree.pick)
        expected = f"an expected {self.scale.noun} of {self.scale.expected(plan.expected)}"
        budget = self.cost(plan.budget_left)
        if plan.seen:
            return f"Pick {pick} next, for {expected} with {budget} left."
        return f"Start with {pick}, for {expected} on a budget of {budget}."

    def situation(self) -> list[str]:
        """Return sentences on what has happened so far."""
        plan = self._plan
        sentences = []
        if plan.seen:
            events = "; ".join(self.event(*pick) for pick in plan.seen)
            spent = self.cost(self.budget - plan.budget_left)
            sentences.append(
                f"Seen so far: {events}. That has cost {spent} of {self.cost(self.budget)}, for "
                f"{self._a_result(plan.result_so_far)} so far, which every figure here includes."
            )
        if plan.without:
            sentences.append(f"Not to be had: {listed([*map(self.item, plan.without)])}.")
        return sentences

    def standing(self) -> list[str]:
        """Return sentences on how good the plan is known to be."""
        plan = self._plan
        if plan.overflowed:
            return []
        whose = f"This is the plan of the agent {isolated(plan.agent)}."
        if self._is_optimal():
            better = "lower" if self.scale.is_reversed else "higher"
            sentences = [f"On these estimates, no plan has a {better} expected {self.scale.noun}."]
        elif plan.optimum is None:
            sentences = [whose, "The best plan is too much work to find, and may do better."]
        else:
            optimum = self.scale.result(plan.optimum)
            sentences = [whose, f"The best plan has an expected {self.scale.noun} of {optimum}."]
        if plan.is_one_draw:
            sentences.append(
                f"The agent acts at random. All figures are for the picks that it draws with seed "
                f"{plan.seed}, and not for its average."
            )
        return sentences

    def meaning(self) -> list[str]:
        """Return sentences on what a result is, and on how to read the plan of a run log."""
        plan = self._plan
        sentences = list(self.scale.meaning)
        if self._omits_overflow_costs():
            sentences.append(
                "A pick that overflows uses up the budget, but counts as 0 in the profit. What it "
                "would really lose is not known, and so neither is the chance of losing money."
            )
        if self._instance.run_log is None:
            return sentences
        sentences.append(
            "Further outcomes are levels made from the past runs, written as VALUE@COST. The "
            "figures are for those levels, and new cases may turn out worse."
        )
        if plan.seen and plan.tree.pick and plan.distribution[-1][0] <= plan.result_so_far + 1e-12:
            sentences.append(
                "None of those levels improves on what you have. A real run still may, and cssmp "
                "advise estimates by how much."
            )
        return sentences

    def key_figures(self) -> list[KeyFigure]:
        """Return the mean, the range and the risks. Only a profit below 0 is called a loss."""
        plan = self._plan
        ends = self._range(plan.distribution[0][0], plan.distribution[-1][0])
        key_figures = [
            KeyFigure(f"Expected {self.scale.noun}", self.scale.expected(plan.expected)),
            KeyFigure("Range" if plan.episodes is None else "Range in the samples", ends),
        ]
        money = self._instance.money
        if money.costs_subtracted and not self._omits_overflow_costs():
            key_figures.append(KeyFigure("Chance of a loss", *_chance(plan.loss_chance)))
        elif plan.loss_chance.value > 0 and not (money.costs_subtracted or self.scale.is_reversed):
            label = f"Chance of a {self.scale.noun} below 0"
            key_figures.append(KeyFigure(label, *_chance(plan.loss_chance)))
        cost_label = "Expected further cost" if plan.seen else "Expected cost"
        return [
            *key_figures,
            KeyFigure("Chance of overflow", *_chance(plan.overflow_chance)),
            KeyFigure(cost_label, figure(plan.expected_cost, money.cost_currency)),
        ]

    # The tree

    def ending(self, outcome: Outcome) -> str:
        """Return how the plan ends after an outcome that no pick follows."""
        verb = "overflow" if outcome.overflowed else "stop"
        return f"{verb}, with {self._a_result(outcome.result)}"

    def why_it_ends(self, outcome: Outcome) -> str:
        """Return why no pick follows an outcome."""
        if outcome.overflowed:
            return "It costs more than is left, and pays nothing"
        left = f"{self.cost(outcome.budget_left)} left"
        if outcome.next is None:
            return f"{left}, and nothing to pick"
        return f"{left}, and no pick is worth it"

    def standing_after(self, outcome: Outcome) -> str:
        """Return where things stand after an outcome that another pick follows."""
        so_far = self.scale.result(outcome.result)
        phrases = [f"{so_far} so far", f"{self.cost(outcome.budget_left)} left"]
        if outcome.expected is not None:
            phrases.append(f"{self.scale.result(outcome.expected)} expected")
        return ", ".join(phrases)

    def cut(self, most_rank: float) -> str:
        """Return where a view of the tree up to this rank is cut."""
        cut_chance = self._plan.tree.cut_chance(most_rank)
        if cut_chance == 0:
            return "The tree has every branch of the plan."
        return (
            f"The tree is cut after its likeliest decisions, and the chance of coming to a cut is "
            f"{percent(min(cut_chance, 1))}. The figures still cover the whole plan. At a cut, run "
            "cssmp plan again with --seen ITEM=STATE for each outcome so far."
        )

    # The results

    def spread(self) -> str:
        """Return a sentence on the distribution."""
        plan = self._plan
        noun = self.scale.noun
        if len(plan.distribution) == 1:
            certainty = "is sure to be" if plan.episodes is None else "in every sample was"
            return f"The {noun} {certainty} {self.scale.result(plan.distribution[0][0])}."
        results, probabilities = np.array(plan.distribution).T
        shares = np.array([0.1, 0.5, 0.9]) - 1e-12
        low, median, high = results[np.searchsorted(probabilities.cumsum(), shares)].tolist()
        sentence = f"The median {noun} is {self.scale.result(median)}."
        if (low, high) == (plan.distribution[0][0], plan.distribution[-1][0]) or low == high:
            return sentence
        cases = "cases" if plan.episodes is None else "samples"
        return f"{sentence} In at least 8 of 10 {cases} it is from {self._range(low, high)}."

    def results_basis(self) -> str:
        """Return how the distribution was computed."""
        episodes = self._plan.episodes
        if episodes is None:
            return "Exact: every branch of the plan was followed to its end."
        return (
            f"Sampled: the plan was played {episodes:,} times. Margins (±) and the ranges of "
            "chances are 95% confidence intervals. Rare results may not have come up."
        )

    # Other first picks

    def shortfall(self, other: Alternative) -> str:
        """Return how an alternative compares with the plan's first pick."""
        if other.pick == self._plan.tree.pick:
            return "this plan"
        if other.loss.value == 0 and other.loss.interval is None:
            return "the same"
        return self.scale.change(other.loss, is_better=other.loss.value < 0)

    def closest_rivals(self) -> str:
        """Return a sentence on the best of the other first picks."""
        plan = self._plan
        others = [other for other in plan.alternatives if other.pick != plan.tree.pick]
        if not others:
            return "Nothing else can be picked now."
        best = others[0]
        gap = self.shortfall(best)
        if self.scale.scoring.pays_values and abs(best.loss.value) < plan.expected.value:
            share = percent(abs(best.loss.value) / plan.expected.value)
            gap += f" ({share} of the expected {self.scale.noun})"
        if _is_clear(best.loss) and best.loss.value < 0:
            is_optimal = plan.methods["alternatives"].is_optimal
            condition = (
                "With the best play after it" if is_optimal else "With a simpler policy after it"
            )
            return f"{condition}, {self._choice(best.pick)} brings {gap}."
        level = [self._choice(other.pick) for other in others if not _is_clear(other.loss)]
        if not level:
            return f"The next best is {self._choice(best.pick)}, which brings {gap}."
        if best.loss.is_exact:
            return f"Just as good: {listed(level)}."
        return f"Too close to tell apart from the plan's choice: {listed(level)}."

    # The budget

    def budget_slope(self) -> str:
        """Return a sentence on the budgets next to the present one."""
        points = self._plan.budgets
        position = [point.budget for point in points].index(self.budget)
        present = points[position].expected.value
        clauses = []
        for point in (*points[:position][-1:], *points[position + 1 :][:1]):
            change = point.expected.value - present
            is_exact = point.expected.is_exact
            size = Figure(change if is_exact else without_noise(change, digits=2), is_exact)
            effect = self.scale.change(size, is_better=change > 0)
            if math.isclose(point.expected.value, present, rel_tol=NEAR_OPTIMUM):
                effect = "the same"
            clauses.append(f"{self.cost(point.budget)} brings {effect}")
        if not clauses:
            return "No other budget was tried."
        return f"In place of {self.cost(self.budget)}, a budget of {listed(clauses, 'and one of')}."

    # The estimates

    def estimate(self, sensitivity: Sensitivity) -> str:
        """Return which number it is."""
        item = self.item(sensitivity.item)
        states = [self._quoted(state) for state in sensitivity.states]
        if sensitivity.kind == "probability":
            return f"{item}: chance of {states[0]}"
        condition = f" if {listed(states, 'or')}" if states else ""
        return f"{item}: {sensitivity.kind}{condition}"

    def estimate_value(self, sensitivity: Sensitivity, value: float) -> str:
        """Write a value of an estimate."""
        if sensitivity.is_factor:
            return f"×{value:g}"
        if sensitivity.kind == "probability":
            return percent(value)
        if sensitivity.kind == "cost":
            return self.cost(value)
        return self.scale.given(value)

    def limit(self, sensitivity: Sensitivity, limit: Limit) -> str:
        """Return what happens as an estimate moves one way."""
        if limit.value == sensitivity.estimate:
            return "not moved"
        value = self.estimate_value(sensitivity, limit.value)
        if not limit.changes:
            return f"holds {'down' if limit.value < sensitivity.estimate else 'up'} to {value}"
        if limit.pick is None:
            return f"at {value}, stop"
        picks = listed([*map(self.item, (limit.pick, *limit.ties))], "or", MAX_LISTED_ITEMS)
        first = f"pick {picks} first{', which tie' if limit.ties else ''}"
        if limit.shifts is None:
            return f"at {value}, {first}"
        return f"at {value}, {self._shifts(limit.shifts, sensitivity.item)}; {first}"

    def robustness(self) -> str:
        """Return sentences on how much the first pick depends on the estimates."""
        plan = self._plan
        if "sensitivities" not in plan.methods:
            return "Another first pick is better already, with the estimates as they stand."
        if not plan.sensitivities:
            return "There is no estimate to move."
        n_tried = len(plan.sensitivities)
        n_left_out = plan.methods["sensitivities"].left_out
        opening = f"Of the {counted(n_tried, 'estimate')},"
        if n_left_out:
            opening = (
                f"Only {n_tried:,} of the {n_tried + n_left_out:,} estimates were tried, to save "
                "time, and the others may matter more. A higher --effort tries more. "
                "Of those tried,"
            )
        n_decisive = sum(math.isfinite(sensitivity.room) for sensitivity in plan.sensitivities)
        if n_decisive == 0:
            return f"{opening} none changes the choice on its own."
        return (
            f"{opening} {n_decisive:,} can change the choice if moved far enough. "
            "Those with the least room come first."
        )

    # Methods

    def basis(self, part: str) -> str:
        """Return how a comparison was computed. `part` is a key of the plan's `methods`."""
        method = self._plan.methods[part]
        when = "throughout" if part == "budgets" else "after the first pick"
        if method.is_optimal:
            sentences = [f"Exact, with the best play {when}."]
        else:
            kind = (
                "Exact," if method.episodes is None else f"Sampled, {method.episodes:,} times each,"
            )
            sentences = [
                f"{kind} with a simpler policy {when}, since the best play is too much work. "
                "That policy is not the plan above, so take these figures as a guide."
            ]
        if part == "sensitivities":
            sentences.append(
                "One estimate moves at a time: a chance from 0.1% to 99.9%, and any other from "
                "nothing to double. It moves in strides, so a change that comes and goes within "
                "one stride is missed."
            )
            if any(found.is_factor for found in self._plan.sensitivities):
                sentences.append(
                    "A factor scales all such figures together, and ×1 is as estimated."
                )
            if not self.scale.scoring.pays_values:
                sentences.append(f"A payoff is the distance from {self.scale.result(0.0)}.")
            if not method.is_optimal:
                sentences.append(
                    "The limits are rough. Only the closest rivals are tried, and one must lead by "
                    f"{MIN_LEAD:.1%} beyond any margin of error."
                )
        if part == "budgets" and self._instance.run_log is not None:
            sentences.append("For a larger budget, import the log again with it.")
        if method.left_out and part != "sensitivities":  # `robustness` says that first
            noun = "first pick" if part == "alternatives" else "larger budget"
            sentences.append(f"Not tried, to save time: {counted(method.left_out, noun)}.")
        return " ".join(sentences)

    def _quoted(self, state: str) -> str:
        name = self.state(state)
        return f'"{name}"' if self._instance.state_names else name

    def _a_result(self, result: float) -> str:
        return f"a {self.scale.noun} of {self.scale.result(result)}"

    def _range(self, worst: float, best: float) -> str:
        ends = (best, worst) if self.scale.is_reversed else (worst, best)
        return " to ".join(dict.fromkeys(map(self.scale.result, ends)))

    def _omits_overflow_costs(self) -> bool:
        can_overflow = self._plan.overflowed or self._plan.overflow_chance != Figure(0.0)
        return self._instance.money.costs_subtracted and can_overflow

    def _shifts(self, shifts: tuple[Shift, ...], moved_item: str) -> str:
        """Return the items that another plan drops or adds, and the shift that matters most."""
        clauses = []
        dropped = [self.item(shift.item) for shift in shifts if shift.after == 0]
        added = [self.item(shift.item) for shift in shifts if shift.before == 0]
        for verb, items in {"drops": dropped, "adds": added}.items():
            if items:
                clauses.append(f"{verb} {listed(items, most=MAX_LISTED_ITEMS)}")
        if not shifts:
            return "only the order of the picks changes"
        main = next((shift for shift in shifts if shift.item == moved_item), shifts[0])
        if main.before and main.after:
            chances = f"{percent(main.after)} of cases, not {percent(main.before)}"
            clauses.append(f"picks {self.item(main.item)} in {chances}")
        return f"the plan {', and '.join(clauses)}"

    def _choice(self, pick: str | None) -> str:
        return "stopping now" if pick is None else self.item(pick)

    def _is_optimal(self) -> bool:
        plan = self._plan
        if plan.optimum is None or not plan.expected.is_exact:
            return False
        size = max(abs(plan.distribution[0][0]), abs(plan.distribution[-1][0]))
        return plan.expected.value >= plan.optimum - NEAR_OPTIMUM * size

    def _advice_to_stop(self) -> str:
        plan = self._plan
        if plan.overflowed:
            reason = "the last pick cost more than was left, so it paid nothing"
        elif len(plan.alternatives) == 1:
            reason = f"nothing can be picked with {self.cost(plan.budget_left)} to spend"
        elif self._is_optimal():
            reason = f"no {'further ' if plan.seen else ''}pick is expected to gain"
        else:
            reason = "the agent expects no gain from a pick"
        if not plan.seen:
            return f"Pick nothing: {reason}."
        return f"Stop here, with {self._a_result(plan.result_so_far)}: {reason}."


def _chance(probability: Figure) -> tuple[str, str]:
    """Write a probability, and its interval if it is sampled."""
    if probability.interval is None:
        return percent(probability.value), ""
    low, high = map(percent, probability.interval)
    return percent(probability.value), f"({low} to {high})"


def _is_clear(loss: Figure) -> bool:
    """Return whether a difference is not 0, beyond any doubt that sampling leaves."""
    if loss.interval is None:
        return loss.value != 0
    low, high = loss.interval
    return low > 0 or high < 0
