"""Run logs: what each item was worth, and what it cost, on each past case.

The measurements are a `RunLog`, from `cssmp_env.run_log`, which their instance carries.

1. `importing` is `import_runs`. It has `reading` read the file, and `states` make the states and
   scenarios that the env and the usual agents need.
2. `episode` has the rules of the second game, which is played on the measured numbers.
3. `models` predicts the runs of a case from those seen so far, and `methods` picks by that.
4. `validation` chooses a method by cross-validation. An import does so once, and stores the choice.
5. `agents` has `fixed-order` and `auto`, which play those methods. It also shows measured runs to
   any other agent.
"""
