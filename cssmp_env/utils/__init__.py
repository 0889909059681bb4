"""General helpers that both packages use: checks of arguments, arrays, limits and text."""
