"""The tables, their migrations, and the only SQL. Functions take an open connection."""
