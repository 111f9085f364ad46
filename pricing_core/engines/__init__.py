"""Pricing methods, a module each. `table` says which is tried first."""
