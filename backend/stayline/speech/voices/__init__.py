"""From a sentence to audio."""
