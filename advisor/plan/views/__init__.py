"""A plan as plain data, as text and as a page. The last two share their `wording`."""
