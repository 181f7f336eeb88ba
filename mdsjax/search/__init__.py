"""Starts, batches of starts, devices and global search. Internal."""
