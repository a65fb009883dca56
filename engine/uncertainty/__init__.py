"""Design-based and analytic errors, the bootstrap and intervals. Each model takes those that suit it."""
