"""A batch of constrained problems, and their minimization. Arrays only."""
