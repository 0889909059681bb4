"""The advisor's part of the `cssmp` command.

`import_data`, `advise` and `plan` are the three commands. Each imports what it needs only when it
runs, so that `cssmp --help` is quick.

- `file_options` turns the flags for reading a file into arguments, and remedies back into flags.
- `import_summary` shows what an import has made.
- `dialogue` is the conversation of `advise`.
- `samples` has the tables that `cssmp generate` writes.
"""

from .advise import advise
from .import_data import import_data
from .plan import plan

COMMANDS = {"import": import_data, "advise": advise, "plan": plan}
