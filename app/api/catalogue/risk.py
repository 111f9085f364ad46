"""The routes that value a book."""

from app.api.catalogue.route import ComputingRoute

ROUTES: list[ComputingRoute] = []
