"""Builds instances from users' own data: tables of items, past cases, logs, ratings and runs.

Every file is read in the same three steps.

1. `sheets` finds the table and its header in a `source`, with `text_rows` or `workbook`.
2. `columns` gives each column a role, and reports how the file was read.
3. A reader takes the rows: `items` for a table of items, or `cases`, `logs`, `ratings` or
   `run_rows`.

`table`, `ratings` and `runs` make an instance of the result.
"""
