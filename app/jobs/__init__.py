"""What a request asks for, and running it now or on a worker."""
