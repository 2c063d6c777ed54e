"""The HTTP API. It validates, stores and waits; it never solves."""
