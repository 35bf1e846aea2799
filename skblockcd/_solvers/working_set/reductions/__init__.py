"""Changes of the problem, which leave an easier one to be solved."""
