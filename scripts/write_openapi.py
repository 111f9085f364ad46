"""Write openapi/openapi.json from the routes. Run by `make openapi`."""

import json
from pathlib import Path

from app.api.application import create_app
from app.api.documenting import build_document

TARGET = Path(__file__).parents[1] / "openapi" / "openapi.json"

if __name__ == "__main__":
    TARGET.write_text(json.dumps(build_document(create_app()), indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
