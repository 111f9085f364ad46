"""Models estimated from curves and histories."""
