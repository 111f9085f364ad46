"""Early exercise under Black."""
