"""One folder for each machine, and the services that run from them. See docs/deploy.md."""
