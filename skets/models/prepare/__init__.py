"""What happens to a series before the search, and how it is undone afterwards."""
