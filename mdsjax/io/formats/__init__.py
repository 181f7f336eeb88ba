"""A parser for each format that has a signature. Each returns None for a text that lacks it."""
