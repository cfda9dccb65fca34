"""Where the runs of a study happen: in this process, in local processes, or on a Dask cluster."""
