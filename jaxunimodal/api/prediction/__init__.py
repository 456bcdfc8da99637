"""Predictions from posterior draws, in the units of the data and in bounded memory."""
