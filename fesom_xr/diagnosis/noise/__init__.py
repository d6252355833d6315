"""Everything about errors. docs/noise.md explains the model, and the criterion that chooses it."""
