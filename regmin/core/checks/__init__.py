"""Checks of a finished run against the paper's results, recomputed from its trace."""
