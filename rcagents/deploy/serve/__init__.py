"""The services that run from a bundle."""
