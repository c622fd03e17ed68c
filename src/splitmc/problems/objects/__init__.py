"""A few solid objects in a plane background, each with a closed outline and a contrast."""
