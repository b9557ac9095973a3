"""f and its derivatives as the loop sees them: calls, differences, noise and scales."""
