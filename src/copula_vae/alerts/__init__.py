"""Findings in words, the bridge's state, and the messages to its owner."""
