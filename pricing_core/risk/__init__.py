"""A book of positions: its value, its Greeks, and its profit or loss under shifts of the market."""
