"""One module a command; the public API names them."""
