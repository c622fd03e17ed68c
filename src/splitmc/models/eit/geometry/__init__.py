"""A tank's shape, its electrodes and its meshes."""
