"""Long tables as files give them, and the text in them."""
