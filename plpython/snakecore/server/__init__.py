"""The only part of snakecore that knows plpy. It can be imported only inside PostgreSQL."""
