"""The verdict. Reads results, and knows no model."""
