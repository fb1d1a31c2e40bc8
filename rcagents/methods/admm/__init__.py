"""Completion with bounds, by neighbours only."""
