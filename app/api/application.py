"""The FastAPI application."""

from functools import cache
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.routing import Route

from app.api.dispatch import json_response
from app.api.documenting import PROBLEM_RESPONSES, build_document
from app.api.failures import handle_failures
from app.api.routes import computing, desk, imports, jobs, parameter_sets, service, set_transfer
from app.encoding import encode

_DESCRIPTION = """Send a contract, a market and a model; get a price, Greeks and an error estimate.

- Rates, yields and volatilities are decimals, and rates compound continuously.
- A time is a number of years, an ISO date, or an ISO date-time with a zone. Dates need `market.as_of`.
- A curve is a number, or `{"times": [...], "values": [...]}`.
- Cheap work answers 200. Costly work answers 202 with a job, unless it ends within `Prefer: wait=N`.
"""


def create_app() -> FastAPI:
    """The routes. Whoever serves them sets `app.state.services`."""
    app = FastAPIOffline(
        title="Fairstrike",
        version=version("fairstrike"),
        description=_DESCRIPTION,
        responses=PROBLEM_RESPONSES,
        redoc_url=None,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0, "displayRequestDuration": True},
    )
    documentation = [route for route in app.router.routes if getattr(route, "path", None) != app.openapi_url]
    app.router.routes.clear()
    computing.add_routes(app.router)
    for module in (imports, jobs, parameter_sets, set_transfer, service, desk):
        app.include_router(module.router)

    @cache
    def document() -> bytes:
        return encode(build_document(app))

    async def serve_document(request: Request) -> Response:
        """FastAPI's own route would build the document on the event loop."""
        return json_response(await request.app.state.services.off_the_loop(document))

    app.router.routes += [Route(str(app.openapi_url), serve_document), *documentation]
    handle_failures(app)
    return app
