"""`/v2/subscriptions`, on the engine in `acoca.subscriptions`."""
