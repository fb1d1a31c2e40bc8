"""What cells mean: numbers, dates, and the type of a column."""
