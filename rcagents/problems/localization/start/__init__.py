"""How the first agent finds the layout that the rounds start from, in nearly linear time."""
