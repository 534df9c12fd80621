"""Finding the stretches of time that do not belong, given what a model expects."""
