"""The host's loop: devices, stopping, progress and checkpoints. Nothing here knows a model."""
