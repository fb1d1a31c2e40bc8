"""A problem made of the user's own objects."""
