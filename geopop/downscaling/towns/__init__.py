"""Sharing a zone's total between its towns and its countryside, before their cells."""
