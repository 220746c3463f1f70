"""The HTTP gateway: authentication, rate limits, routes and the console."""
