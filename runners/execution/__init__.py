"""One pool for calls of a function: in this process, in child processes, or on a Dask cluster."""
