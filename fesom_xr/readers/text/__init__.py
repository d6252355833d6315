"""Columns of text, for any program that writes them."""
