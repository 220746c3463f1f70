"""Pre-training of the agent `ddpg-refresh`, on many single sources that are drawn at random."""
