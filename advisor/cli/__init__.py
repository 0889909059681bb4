"""The advisor's part of the `cssmp` command.

`import_data`, `advise` and `plan` are the three commands. Each imports what it needs only when it
runs, so that `cssmp --help` is quick.

- `file_options` turns the flags for reading a file into arguments, and remedies back into flags.
- `import_summary` shows what an import has made.
- `dialogue` is the conversation of `advise`.
- `samples` has the tables that `cssmp generate` writes.
"""

# That package registers these commands, and they use its options. So it has to be loaded first.
import cssmp_agents.cli  # noqa: F401
