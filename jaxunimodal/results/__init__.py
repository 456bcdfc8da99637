"""`Posterior`, with its saved format, warnings, tables, plots and export to ArviZ."""
