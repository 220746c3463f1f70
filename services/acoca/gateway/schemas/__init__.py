"""The routes' response models."""
