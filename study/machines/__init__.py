"""Starting, joining and watching Ray and Dask."""
