"""Where work runs and where its data lies: threads, shards on disk, and a Dask cluster."""
