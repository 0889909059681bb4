"""Builds instances from users' own data: tables of items, logs of outcomes, and ratings."""
