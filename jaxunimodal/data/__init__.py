"""Files to columns, and columns to observations."""
