"""Exact fair strikes of variance swaps."""
