"""What ngspice can tell about a user's models: their values, their noise and its complaints."""
