"""Dask computes views into chunked Zarr arrays; readers serve windows from them."""
