"""What the lidar says of a place: roads, streams, shores, bridges, and the image energies of the papers."""
