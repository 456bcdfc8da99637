"""Mixtures of densities with one peak each."""
