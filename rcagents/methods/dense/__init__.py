"""What the methods on one whole array share: their base, checks and lower bound."""
