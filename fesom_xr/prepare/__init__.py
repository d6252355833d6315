"""From the input dataset to a `Problem`: validation → splitting → diagnosis → grid → grid_problem."""
