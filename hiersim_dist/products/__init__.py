"""The book: a module for each product, with its columns, its checks and its flows."""
