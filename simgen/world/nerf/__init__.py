"""The neural field."""
