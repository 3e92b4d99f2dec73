"""What a model is: the keys of a scenario, their checks, and the file that holds them."""
