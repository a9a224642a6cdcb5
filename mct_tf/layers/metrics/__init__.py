"""The distances between queries and prototypes."""
