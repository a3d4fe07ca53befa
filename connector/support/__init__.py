"""What every other folder needs, and that knows nothing of neurons: arrays, files, optimisers."""
