"""The driver: chains, seeds, progress, checkpoints, executors and the result file."""
