"""What the user asked for: checked settings, size limits and the list of forms."""
