"""Columns to the one record that models read, on the host or traced."""
