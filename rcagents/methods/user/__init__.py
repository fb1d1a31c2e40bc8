"""Methods that users write: `rcagents.Method`, and what runs one among the others."""
