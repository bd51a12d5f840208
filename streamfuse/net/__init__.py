"""Addresses, their secrets, and ZeroMQ's sockets and message."""
