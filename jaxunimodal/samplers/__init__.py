"""Moves and sweeps, as pure functions over state pytrees."""
