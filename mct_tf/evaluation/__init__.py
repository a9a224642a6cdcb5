"""From many episodes to statistics and plots."""
