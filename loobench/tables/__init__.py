"""Reading users' tables, and turning them into features."""
