"""EIT results in three dimensions."""
