"""Real tables: their offsets and scales, learned around G-AMP."""
