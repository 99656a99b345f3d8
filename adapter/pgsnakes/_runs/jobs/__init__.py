"""Long jobs: one run whose blocks are solved by several backends, or on a Dask cluster."""
