"""SciPy's protocol: options, bounds, the callback, progress and the result."""
