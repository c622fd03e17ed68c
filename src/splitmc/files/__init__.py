"""The one layer that reads users' tables, arrays and TOML files."""
