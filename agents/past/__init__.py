"""The agents that learn from an instance's past cases, and the cases that have true numbers.

`agents` has `fixed-order` and `auto`. Their methods are in `cssmp_env.run_logs`, since an import
cross-validates them. `measured_case` lets any agent play on measured values and costs.
"""
