"""The result store: its format, its chunks, its lease and its location. It knows no solver."""
