"""Fine-Gray and cause-specific Cox regression."""
