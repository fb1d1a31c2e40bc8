"""What `rcagents deploy` writes."""
