"""Mixtures of densities with one peak each: choosing a count, `Clusters` and its plot."""
