"""Independent draws for linear problems, and the forms in which their posterior is held."""
