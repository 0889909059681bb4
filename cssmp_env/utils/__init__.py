"""General helpers that all three packages use: checks of arguments, arrays, limits and text."""
