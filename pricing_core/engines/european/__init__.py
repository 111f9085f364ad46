"""Contracts that depend only on where the underlying ends: vanillas, digitals and range notes."""
