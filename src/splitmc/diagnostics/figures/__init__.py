"""The figures, each a function that draws on one matplotlib axis. `splitmc.plots` lists them."""
