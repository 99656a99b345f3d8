"""Loading a lidar delivery as a survey."""
