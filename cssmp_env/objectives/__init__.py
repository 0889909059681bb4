"""The functions f that an agent maximizes."""
