"""Comparing model families over many days: in sample, out of sample, and as hedges."""
