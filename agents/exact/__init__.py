"""What is possible: exact optima where they can be had, and proven upper bounds everywhere."""
