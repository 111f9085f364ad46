"""The routes that compute, as data: a module for each area, with its examples. A test sends every example."""
