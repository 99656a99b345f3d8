"""What the lidar says of where a line belongs."""
