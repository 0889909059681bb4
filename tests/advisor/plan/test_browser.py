"""The page in headless Chromium."""

import os
import subprocess

import numpy as np
import pytest

from cssmp_advisor import make_plan
from cssmp_env import Instance, Linear
from cssmp_env.imported import Money

HOSTILE_NAMES = (
    "<img src=x onerror=alert(1)>",
    "</summary></script><script>alert(2)</script>",
    '"{{ 7 * 7 }}" &amp;',
    "W" * 120,
    "\N{RIGHT-TO-LEFT OVERRIDE}אבג",
)
LONG_NAMES = (
    "Refurbishment of the northern distribution warehouse",
    "Produktionsstättenerweiterung Süd",
    "Международная рекламная кампания",
    "東京の新しい配送センターの建設",
    "حملة إعلانية دولية",
)
PHONE = {"width": 320, "height": 640}
# Returns the words and amounts that are split over lines, and the texts that overlap or stick out.
LAYOUT_FAULTS = """() => {
  const faults = [];
  const boxes = [];
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const text = walker.currentNode;
    // Chinese and Japanese have no spaces, and may break between any two characters.
    for (const word of text.data.matchAll(/[^\\s\\u3000-\\u9fff]+|[\\u3000-\\u9fff]/g)) {
      const range = new Range();
      range.setStart(text, word.index);
      range.setEnd(text, word.index + word[0].length);
      const parts = [...range.getClientRects()].filter((part) => part.width > 0);
      if (parts.some((part) => part.top >= parts[0].bottom - 5)) faults.push(`split: ${word[0]}`);
      else boxes.push(...parts.map((part) => [part, word[0]]));
    }
  }
  boxes.sort(([a], [b]) => a.top - b.top);
  boxes.forEach(([a, word], index) => {
    if (a.left < 0 || a.right > innerWidth) faults.push(`outside: ${word}`);
    for (const [b, other] of boxes.slice(index + 1, index + 60)) {
      const width = Math.min(a.right, b.right) - Math.max(a.left, b.left);
      if (width > 1 && a.bottom - b.top > a.height / 3) faults.push(`overlap: ${word} ${other}`);
    }
  });
  return faults;
}"""


@pytest.fixture
def show(browser, tmp_path):
    """Return a function that opens a page, which must load nothing else and report nothing."""
    path = tmp_path / "plan.html"
    pages = []
    events = []

    def open_page(html, **options):
        path.write_text(html, "utf-8")
        page = browser.new_page(offline=True, **options)
        pages.append(page)
        page.on("request", lambda request: events.append(request.url))
        for problem in ("console", "pageerror", "dialog"):
            page.on(problem, lambda event: events.append(event))
        page.goto(path.as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert events == [path.as_uri()] * len(pages)


def is_too_wide(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def test_a_click_the_keyboard_and_the_printer_open_branches(show, bakery_plan):
    page = show(bakery_plan.to_html("bakery"))
    assert page.inner_text("h1").startswith(
        "Start with Taste test, for an expected result of 76,910"
    )
    disliked = page.locator("#tree > ul > li", has_text="40% Taste test: disliked")
    refused = disliked.locator("li", has_text="25% Permit: refused")
    ending = refused.get_by_text("stop, with a result of 30,000")
    assert page.get_by_text("stop, with a result of 188,000").is_visible()
    assert not ending.is_visible()
    refused.locator("summary").click()
    assert ending.is_visible()

    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert not ending.is_visible()

    closed = page.locator("#tree details:not([open])")
    n_closed = closed.count()
    page.get_by_role("button", name="Open all branches").press("Space")
    assert closed.count() == 0
    page.get_by_role("button", name="Only the likely ones").press("Enter")
    assert closed.count() == n_closed > 0

    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("details:not([open])").count() == 0
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert closed.count() == n_closed


@pytest.mark.usefixtures("one_estimate")
def test_names_stay_text_and_fit_a_phone(show):
    count = len(HOSTILE_NAMES)
    instance = Instance(
        np.full((count, 2), 0.5),
        [[1, 2]] * count,
        5,
        Linear(np.arange(-1, 2 * count - 1).reshape(count, 2) * 123_456),
        names=HOSTILE_NAMES,
        state_names=[HOSTILE_NAMES[:2]] * count,
        requires={4: {3: [1]}},
        group_limits=[([0, 1], 1)],
    )
    page = show(make_plan(instance).to_html(HOSTILE_NAMES[1]), viewport=PHONE)
    page.evaluate("document.querySelectorAll('details').forEach((part) => (part.open = true))")
    text = page.inner_text("body")
    assert all(name in text for name in HOSTILE_NAMES)
    assert page.title() == f"Plan for {HOSTILE_NAMES[1]}"
    assert page.locator("img").count() == 0
    assert page.locator("script").count() == 1
    assert not is_too_wide(page)


@pytest.fixture(scope="module")
def large_plan():
    """Return a plan with long names in four scripts, amounts of eight digits, and a sure step."""
    if os.environ.get("CSSMP_REQUIRE_BROWSER"):
        assert subprocess.check_output(["fc-list", ":lang=ja"]), "there is no font for Japanese"
    costs = np.array([[11, 13], [12, 12], [10, 14], [9, 9], [15, 16]]) * 1_000_001
    revenues = np.array([[0, 47], [1, 39], [2, 33], [14, 14], [3, 41]]) * 1_000_003
    instance = Instance(
        [[0.5, 0.5], [0.4, 0.6], [0.3, 0.7], [1, 0], [0.5, 0.5]],
        costs,
        45_000_000,
        Linear(revenues - costs),
        names=LONG_NAMES,
        state_names=[["disappointingly undersubscribed", "überdurchschnittlich"]] * 5,
        requires={3: {0: [2]}},
        money=Money("€", "€", costs_subtracted=True),
    )
    return make_plan(instance)


@pytest.mark.parametrize("width", [375, 600, 1200])
@pytest.mark.parametrize("plan", ["large_plan", "bakery_plan"])
def test_no_word_is_split_and_no_labels_overlap(show, request, plan, width):
    html = request.getfixturevalue(plan).to_html("Investitionsentscheidungen")
    page = show(html, viewport={"width": width, "height": 800})
    page.evaluate("document.querySelectorAll('details').forEach((part) => (part.open = true))")
    assert page.evaluate(LAYOUT_FAULTS) == []
    assert page.locator(".chart .x:visible").count() >= 2
    assert not is_too_wide(page)


def test_the_chances_of_each_level_of_the_tree_add_up_to_one(show, large_plan):
    page = show(large_plan.to_html())
    page.get_by_role("button", name="Open all branches").click()
    levels = page.evaluate("""[...document.querySelectorAll('#tree ul')].map((level) => ({
        chances: [...level.querySelectorAll('.chance')]
            .filter((chance) => chance.closest('ul') === level)
            .map((chance) => parseFloat(chance.innerText)),
        indent: level.querySelector('.branch').getBoundingClientRect().left
            - level.parentElement.getBoundingClientRect().left,
    }))""")
    assert {sum(level["chances"]) for level in levels} == {0, 100}  # a sure step has none
    assert all(level["indent"] > 0 for level in levels)
