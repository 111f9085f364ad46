"""Pricing under GARCH models: at the expected variance, and their paths for the shared simulation."""
