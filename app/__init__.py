"""The Fairstrike service. Its interfaces are HTTP and the `fairstrike` command; this package is private."""
