"""Calls from before `Link`, each a few lines over it. New code should use `Link`."""
