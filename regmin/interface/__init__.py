"""The protocol of `scipy.optimize.minimize`, around the loop."""
