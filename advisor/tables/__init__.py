"""Reads users' files: tables of items, past cases, logs of outcomes and ratings.

Every file, and a log of runs too, goes through one reader, in four steps:

1. `source.py` has what the user says about the file: its path, sheet, encoding and columns.
2. `sheet.py` finds the table and its header, in the rows that `cells.py` (text) or `workbook.py`
   (xlsx) gives.
3. `columns.py` gives each column a role, such as item or cost, and asks where that is in doubt.
4. `records.py` reads the rows by those roles, from a wide file or a long one.

Each kind of file then only declares its roles, and gathers its records:

- `table.py` is `import_table`, and the place to start. The table's roles are in `item_columns.py`,
  `items.py` gathers its rows, and `rules.py` reads its prerequisites and group limits.
- `cases.py` gathers past cases and logs of outcomes. Their roles are in `case_columns.py`,
  `labels.py` matches their texts to items and states, and `blurring.py` makes scenarios of cases.
- `ratings.py` is `import_ratings`.

Whatever is interpreted or left out is named in a notice. A file that can be read in several ways
is refused with a `FixableError`, which has the arguments for each way.
"""
