"""Reading a service's log and metrics, and speaking HTTP byte by byte."""

import json
import socket
from http.client import HTTPResponse
from urllib.parse import urlsplit

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.launching import until


def log_lines(process, /, **fields):
    whole = process.output.rpartition("\n")[0]
    lines = (json.loads(line) for line in whole.split("\n") if line.startswith("{"))
    return [line for line in lines if fields.items() <= line.items()]


def log_line(process, /, **fields):
    return until(lambda: log_lines(process, **fields))[0]


def metric(client, name, **labels):
    """The sum of the samples that have these labels."""
    reply = client.get("/metrics").raise_for_status()
    samples = (sample for family in text_string_to_metric_families(reply.text) for sample in family.samples)
    return sum(sample.value for sample in samples if sample.name == name and labels.items() <= sample.labels.items())


def connect(service):
    return socket.create_connection(("127.0.0.1", urlsplit(service.url).port), timeout=60)


def head(*headers, line="POST /v1/price"):
    return "\r\n".join([f"{line} HTTP/1.1", "Host: localhost", *headers, "", ""]).encode()


def read_reply(connection):
    reply = HTTPResponse(connection)
    reply.begin()
    return httpx.Response(reply.status, headers=reply.getheaders(), content=reply.read())
