"""EIT results: a conductivity in a tank."""
