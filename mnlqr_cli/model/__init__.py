"""What follows from known dynamics: systems, moments, Lyapunov and Riccati equations."""
