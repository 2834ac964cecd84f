"""The model and its inference, on bare arrays. Nothing here imports xarray."""
