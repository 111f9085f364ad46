"""From validated inputs to results: choose an engine, run it, and check what comes back."""
