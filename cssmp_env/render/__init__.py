"""Shows an episode as text or as an image."""
