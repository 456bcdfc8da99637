"""The results of Paez and Walker, each redrawn by a `run(quick, folder)` that yields claims."""
