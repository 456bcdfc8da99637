"""Each model: parameters, prior, log density and simulator."""
