"""What users bring, checked once. Internal."""
