"""Compiling and caching, vector operations, threads, memory limits, progress and warnings."""
