"""The largest inputs that the core takes, and the values past which it warns."""

MAX_YEARS = 1000.0
MAX_CURVE_POINTS = 20_000
MAX_QUOTES = 50_000

DOUBTFUL_RATE = 0.5
DOUBTFUL_VOL = 3.0
DOUBTFUL_YEARS = 50.0
DOUBTFUL_MONEYNESS = 20.0
