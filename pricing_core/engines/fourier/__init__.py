"""Integrating a transform, with error control."""
