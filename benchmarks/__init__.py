"""Benchmarks. `make bench` runs them, and docs/performance.md says how to read them."""
