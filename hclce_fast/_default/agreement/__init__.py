"""The agreement method: the clustering with the highest sum of ARIs with the base partitions."""
