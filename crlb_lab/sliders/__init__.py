"""The explorer's panels: two that need a kernel, and `static`, which needs none."""
