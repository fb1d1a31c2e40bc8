"""Encryption, secure aggregation, and what each site insists on. See docs/privacy.md."""
