"""Limits of the HTTP contract that are not settings."""

MAX_ROWS = 1_000_000
MAX_MARKS_BYTES = 2**20
MAX_BATCH = 50_000
MAX_IMPORTED_SETS = 5_000
MAX_NESTING = 1024  # orjson's own
# Parsed, a JSON body takes memory by these counts, not by its length.
MAX_JSON_VALUES = 10_000_000
MAX_JSON_FIELDS = 2_000_000
MAX_JSON_CONTAINERS = 1_000_000
MAX_ARROW_BYTES = 2**27  # unpacked
MAX_ARROW_BATCHES = 10_000
MAX_ARROW_SHIFTS = 1_000_000  # cells of a table of scenarios
MAX_HEADER_BYTES = 2**16
MAX_REQUEST_ID_LENGTH = 128
MAX_HELPER_SECONDS = 300  # its work takes seconds, but may have to compile a kernel first
MAX_WAIT_SECONDS = 300
MAX_PENDING_REQUESTS = 1024
MAX_NAME_LENGTH = 128
MAX_NOTE_LENGTH = 2_000
MAX_IDEMPOTENCY_KEY_LENGTH = 255
MAX_ATTEMPTS = 3
