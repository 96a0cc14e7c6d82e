"""Telling a bridge's owner when its state changes. This imports no torch."""
