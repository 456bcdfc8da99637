"""Densities, probabilities and new values from draws, in the data's units and bounded memory."""
