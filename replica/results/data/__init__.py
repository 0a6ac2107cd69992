"""Results for a user's own data: the forecast for its pattern, and its completion."""
