"""Everything about errors."""
