"""The equations of a model as functions of coordinates, and what must vanish at each kind of point."""
