"""Serving HTTPS: the certificate, a private authority, and this machine's addresses."""
