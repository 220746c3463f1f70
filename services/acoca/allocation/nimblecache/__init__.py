"""NimbleCache: a mixture density network that predicts the space that a target hit ratio needs."""
