"""Long work that the console asks for: backtests, learning and calibrating."""
