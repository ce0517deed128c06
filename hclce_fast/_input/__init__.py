"""Any container in, blocks of coded labels out: locally or on Dask."""
