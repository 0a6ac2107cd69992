"""What follows from the equations: series, exact recovery, uneven degrees and message passing."""
