"""What several test files share: synthetic scenes, sample files and helpers. It holds no test."""
