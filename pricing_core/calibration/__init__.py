"""Quote cleaning, and one fitter for every model."""
