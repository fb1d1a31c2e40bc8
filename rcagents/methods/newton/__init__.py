"""The method `newton`, for linear models."""
