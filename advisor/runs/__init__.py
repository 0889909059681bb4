"""Run logs: what each item was worth, and what it cost, on each past case.

The measurements are a `RunLog`, from `cssmp_env.run_log`, which their instance carries.

1. `import_runs` is the place to start. It has `log_file` read the file, with `log_roles`,
   `log_columns` and `log_cells`, and `states` make the states and scenarios that the env needs.
2. `episode` has the rules of a second game, which is played on the measured numbers.
3. `forecast` predicts the runs of a case from those seen so far.
4. `methods` has five ways to pick items, and `method_choice` chooses one by cross-validation. An
   import does so once, and stores the choice.
5. `agents` has `auto`, which plays the chosen method, and `fixed-order`, which plays the simplest.
   It also shows measured runs to any other agent.
"""
