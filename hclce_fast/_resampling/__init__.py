"""Consensus clustering of features by resampling, after Monti et al. (2003)."""
