"""The page in headless Chromium."""

import numpy as np
import pytest

from cssmp_advisor import make_plan
from cssmp_env import Instance, Linear

HOSTILE_NAMES = (
    "<img src=x onerror=alert(1)>",
    "</summary></script><script>alert(2)</script>",
    '"{{ 7 * 7 }}" &amp;',
    "W" * 120,
    "\N{RIGHT-TO-LEFT OVERRIDE}אבג",
)
PHONE = {"width": 320, "height": 640}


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
