"""Ways of choosing Q_k, one to a module."""
