"""Work on this machine's threads or on a Dask cluster. Only `client` and `worker` use Dask."""
