"""What is derived from a result: statistics, real-axis functions, reports, plots and text."""
