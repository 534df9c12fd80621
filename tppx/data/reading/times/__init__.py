"""From columns of cells to times on one axis."""
