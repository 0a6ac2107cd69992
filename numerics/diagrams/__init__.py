"""Lines of transitions, and the regions between them, as two parameters vary."""
