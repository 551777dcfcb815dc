"""From a study to a solved path: scaling, grids of penalties, and the choice among them."""
