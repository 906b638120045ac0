"""What each release promised, in a folder named after its commit. Never regenerate these files."""
