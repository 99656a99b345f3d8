"""An ATKIS delivery as the tables of a map, and back as NAS."""
