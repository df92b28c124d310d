"""Archive to users: selections, products, grids and pictures. Reads the public views only."""
