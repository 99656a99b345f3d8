"""Lines as graphs and back, contacts between them, fading a move, and WKB."""
