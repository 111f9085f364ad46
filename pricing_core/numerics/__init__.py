"""Compiled building blocks. Nothing here knows about contracts, markets or models."""
