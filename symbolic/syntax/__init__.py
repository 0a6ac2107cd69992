"""Text into exact numbers and formulas, and back."""
