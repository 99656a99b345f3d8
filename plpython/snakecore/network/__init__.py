"""Lines as a graph of snake nodes, and back."""
