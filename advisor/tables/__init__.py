"""Reads users' files: tables of items, past cases, logs of outcomes and ratings.

Every file, and a log of runs too, goes through one reader, in four steps:

1. `source.py` has what the user says about the file: its path, sheet, encoding and columns.
2. `sheet.py` finds the table and its header, in the rows that `cells.py` (text) or `workbook.py`
   (xlsx) gives. `units.py` tells a column's currency or unit of time.
3. `columns.py` gives each column a role, such as item or cost, and asks where that is in doubt.
4. `records.py` reads the rows by those roles, from a wide file or a long one.

Each kind of file then only declares its roles, and gathers its records:

- `import_table.py` is the place to start. `item_columns.py` finds the table's columns, such as its
  cost, `items.py` gathers its rows, and `rule_columns.py` reads its prerequisites and group limits.
- `cases.py` gathers past cases and logs of outcomes. `case_columns.py` finds their columns,
  `labels.py` matches their texts to items and states, and `scenarios.py` makes scenarios of cases.
- `import_ratings.py` reads ratings and genres.

Whatever is interpreted or left out is named in a notice. A file that can be read in several ways
is refused with a `FixableError`, whose *remedies* are the arguments for each way.
"""
