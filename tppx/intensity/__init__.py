"""Working models of an intensity, and the grid and splines they are built on."""
