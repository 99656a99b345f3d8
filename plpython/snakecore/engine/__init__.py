"""What all adaptations share: the search, the decision, the snake and the flags."""
