"""Plays agents on the same episodes: `runner` has `playing` done by `executors`, and hands `results` to `store`.
`statistics` and `reports` then say how the agents did."""
