"""Sparse and tiled matrices, the projection, the spectrum and average link."""
