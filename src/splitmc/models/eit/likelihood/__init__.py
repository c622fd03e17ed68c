"""From the voltages to a whitened model, with the size of each error learned from the data."""
