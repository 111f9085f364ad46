"""Curves, day counts and calendars. Dates become year fractions here, once."""
