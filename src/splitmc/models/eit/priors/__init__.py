"""The priors on a tank's conductivity."""
