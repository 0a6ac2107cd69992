"""Rules of quadrature with their error control. They know no physics."""
