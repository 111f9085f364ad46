"""The peer for one price over HTTP: a FastAPI route that does nothing."""

from fastapi import FastAPI

app = FastAPI()


@app.post("/v1/price")
async def do_nothing():
    return {}
