"""The calls that fit a model: their options and defaults, and the steps from data to result."""
