"""A file for each model. Internal."""
