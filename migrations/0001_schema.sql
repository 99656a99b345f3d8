-- Stand-in: the first real migration replaces this file.
CREATE SCHEMA snakes;
