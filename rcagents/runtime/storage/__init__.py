"""Checkpoints and result files on disk."""
