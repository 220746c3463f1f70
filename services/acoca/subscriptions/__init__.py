"""Push queries: stored subscriptions, their evaluation, and the delivery of their notifications."""
