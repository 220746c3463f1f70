"""The agent `ddpg-refresh`: ACOCA's DDPG, pre-trained, with the refresh period as a further action."""
