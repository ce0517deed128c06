"""The published method. Start at `algorithms.py`, which follows the paper."""
