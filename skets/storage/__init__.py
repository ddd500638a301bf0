"""The stored formats. Nothing outside this folder knows of them."""
