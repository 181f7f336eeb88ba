"""The machine: threads, devices, memory and files. Internal."""
