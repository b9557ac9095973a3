"""The mathematics: the loop, the subproblem, the rules and the trace."""
