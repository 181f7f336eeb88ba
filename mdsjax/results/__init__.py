"""`Fit` and its kin, their summaries and the saved format. Internal."""
