"""Fitting and its result: checks, units, defaults, and when to stop."""
