"""The method `rlc-block`, with its weights, its line search and its Newton step."""
