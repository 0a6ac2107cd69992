"""Claims: reading them, and judging them against the derived equations."""
