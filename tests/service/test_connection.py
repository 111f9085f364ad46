"""A small price is answered by the connection itself, and nobody can tell."""

import json
import time

import pytest

from tests.service.bodies import HESTON, PRICE
from tests.service.watching import connect, head, log_line, metric, read_reply

BODY = json.dumps(PRICE).encode()
LENGTH = f"Content-Length: {len(BODY)}"


def test_both_ways_give_the_same_reply_log_line_and_count(service, client):
    def count():
        labels = {"route": "/v1/price", "status": "200", "pricing_method": "analytic"}
        return metric(client, "fairstrike_http_request_seconds_count", **labels)

    def seen(name, url):
        reply = client.post(url, json=PRICE, headers={"X-Request-Id": name})
        assert reply.headers["x-request-id"] == name
        headers = dict(reply.headers) | {"date": bool(reply.headers["date"]), "x-request-id": None}
        line = log_line(service, request_id=name) | dict.fromkeys(("time", "seconds", "request_id"))
        return reply.status_code, reply.content, list(headers.items()), list(line.items())

    before = count()
    assert seen("at once", "/v1/price") == seen("by the routes", "/v1/price?")
    assert count() == before + 2


@pytest.mark.parametrize("pause", [0.001, 0.05])
def test_a_body_may_come_in_pieces(service, client, pause):
    with connect(service) as connection:
        for piece in (head(LENGTH), BODY[:10], BODY[10:]):
            connection.sendall(piece)
            time.sleep(pause)
        assert read_reply(connection).content == client.post("/v1/price", json=PRICE).content


@pytest.mark.parametrize("first", [PRICE, PRICE | {"model": HESTON}], ids=["at once", "in a thread"])
def test_pipelined_requests_are_answered_in_order(service, first):
    bodies = [json.dumps(first).encode(), BODY, BODY, b"{}", BODY]
    requests = [head(f"Content-Length: {len(body)}", f"X-Request-Id: {at}") + body for at, body in enumerate(bodies)]
    with connect(service) as connection, connection.makefile("rb") as replies:
        connection.sendall(b"".join(requests) + head("Connection: close", line="GET /healthz"))
        texts = replies.read().split(b"HTTP/1.1 ")[1:-1]
    assert [text[:3] for text in texts] == [b"200", b"200", b"200", b"422", b"200"]
    assert all(b"x-request-id: %d\r\n" % at in text for at, text in enumerate(texts))


@pytest.mark.parametrize("opening", [head(LENGTH, "Connection: close"), head(LENGTH).replace(b"1.1", b"1.0")])
def test_a_connection_that_is_not_to_be_kept_is_closed(service, opening):
    with connect(service) as connection:
        connection.sendall(opening + BODY)
        reply = read_reply(connection)
        assert (reply.status_code, reply.headers["connection"], connection.recv(1)) == (200, "close", b"")


def test_a_market_and_a_model_that_were_seen_before_change_no_answer(client):
    market = PRICE["market"] | {"spot": 1, "as_of": "2026-03-11"}
    option = PRICE["instrument"] | {"strike": 1}
    terms = [{}, {"strike": 1.1, "right": "put"}, {"strike": 500}, {"expiry": 90}, {"expiry": -1}]
    terms += [{"expiry": "2026-03-11"}, {"expiry": "2026-09-18"}, {"exercise": "american", "right": "put"}]
    for changes in ({}, {"greeks": ["delta", "theta"]}, {"model": HESTON}, {"market": market | {"spot": True}}):
        for term in terms:
            body = json.dumps(PRICE | {"instrument": option | term, "market": market} | changes)
            # A longer body is read afresh, in a thread.
            replies = (client.post("/v1/price", content=text).content for text in (body, body.ljust(3000)))
            assert len(set(replies)) == 1, body


def test_a_client_that_leaves_halfway_is_logged(service):
    with connect(service) as connection:
        connection.sendall(head(LENGTH, "X-Request-Id: halfway") + BODY[:10])
    assert log_line(service, request_id="halfway")["code"] == "malformed_json"
