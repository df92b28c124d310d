"""The server, the connection, the schema and bulk transfer."""
