"""The replica calculation under each ansatz: order parameters, free entropy and stability conditions."""
