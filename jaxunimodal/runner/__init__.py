"""Compiled runs of many chains, in chunks. Nothing here knows a model."""
