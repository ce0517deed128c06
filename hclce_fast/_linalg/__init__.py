"""The sparse matrix that kernels take, and average link."""
