"""An OAuth2 server on oauthlib, as routes for `Feeds`. It revokes a token when it issues the next."""

import base64
from types import SimpleNamespace
from urllib.parse import parse_qsl, unquote_plus

from oauthlib.oauth2 import RequestValidator, Server

from tests.support.feeds import Reply

CLIENT = {"client_id": "me", "client_secret": "a: b+c/é%"}
USER = {"username": "ann", "password": "pass word&="}
FIRST_REFRESH_TOKEN = "first-refresh-token"


class OAuth2Server(RequestValidator):
    """`takes` is how it wants the client's secret: `basic` or `body`."""

    def __init__(self, feeds, clock, takes="basic", lifetime_s=100):
        self.settings = {"token_url": f"{feeds.url}/token", **CLIENT}
        self.issued = []
        self.expires_at = 0
        self.refresh_token = FIRST_REFRESH_TOKEN
        self._clock = clock
        self._takes = takes
        self._server = Server(self, token_expires_in=lifetime_s)
        feeds.routes["token"] = self.token

    def token(self, call):
        headers, body, status = self._server.create_token_response(
            "https://login.example/token", call.method, call.body.decode(), dict(call.headers)
        )
        return Reply(status, body.encode(), headers)

    def guard(self, document):
        """A route that gives `document` to the bearer of the latest token."""

        def route(call):
            is_valid, _ = self._server.verify_request("https://api.example", headers=dict(call.headers))
            return document if is_valid else Reply(401)

        return route

    def revoke(self):
        self.expires_at = 0

    def authenticate_client(self, request):
        given = dict(parse_qsl(request.body))
        if self._takes == "basic":
            login = base64.b64decode(request.headers.get("Authorization", "").removeprefix("Basic ")).decode()
            given = dict(zip(CLIENT, map(unquote_plus, login.split(":")), strict=False))
        request.client = SimpleNamespace(client_id=given.get("client_id"))
        return CLIENT.items() <= given.items()

    def validate_user(self, username, password, client, request):
        return {"username": username, "password": password} == USER

    def validate_refresh_token(self, refresh_token, client, request):
        return refresh_token == self.refresh_token

    def validate_bearer_token(self, token, scopes, request):
        return [token] == self.issued[-1:] and self._clock() < self.expires_at

    def validate_grant_type(self, *_):
        return True

    def validate_scopes(self, client_id, scopes, *_):
        return scopes == ["read"]

    def get_default_scopes(self, *_):
        return ["read"]

    get_original_scopes = get_default_scopes

    def save_bearer_token(self, token, request):
        self.issued.append(token["access_token"])
        self.expires_at = self._clock() + token["expires_in"]
        self.refresh_token = token.get("refresh_token")
