"""Why a run ends: tolerances, stalls, probes, verdicts and their messages."""
