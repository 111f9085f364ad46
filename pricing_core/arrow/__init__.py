"""Tables as Arrow IPC streams, for the service and its client. pyarrow is large, so import the modules on first use."""

MEDIA_TYPE = "application/vnd.apache.arrow.stream"
# The keys of a schema's metadata. The first holds all of a request or a reply that is not a column, as JSON.
REST, JOB = b"fairstrike", b"fairstrike.job"
MOST_DIFFERENT_CELLS = 50_000  # in a column of text or dates
MARK = b"\xff\xff\xff\xff"  # of each message


def is_arrow(body: bytes) -> bool:
    """No JSON starts as a stream does."""
    return body[:4] == MARK
