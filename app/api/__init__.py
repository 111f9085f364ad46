"""Thin routes: validate, delegate, choose a status."""
