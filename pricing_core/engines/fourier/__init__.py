"""European prices for every model that has a transform."""
