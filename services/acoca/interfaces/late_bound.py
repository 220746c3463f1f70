"""Late binding, for services that depend on each other in a cycle."""

import inspect


class LateBound:
    """A proxy for a service that is built after its caller. Once bound, a call costs nothing extra."""

    def bind(self, service: object) -> None:
        for name, _ in inspect.getmembers(type(service), inspect.iscoroutinefunction):
            setattr(self, name, getattr(service, name))
