"""Recorded cases, as a source of episodes for `evaluate`."""
