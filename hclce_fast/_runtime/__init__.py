"""Compiling, vector operations, threads, memory limits, progress and warnings."""
