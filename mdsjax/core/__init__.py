"""Pairs, the pair kernel, bases, losses, disparities and `Problem`. Internal."""
