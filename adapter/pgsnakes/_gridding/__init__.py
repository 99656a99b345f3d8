"""From the tiles of a lidar delivery to the layers of a survey, block by block on one lattice."""
