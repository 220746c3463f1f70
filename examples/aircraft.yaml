# Aircraft over Switzerland, from the OpenSky Network (https://opensky-network.org), whose terms apply.
# It needs an account's API client, and issues OAuth2 tokens that expire.
#
#   export OPENSKY_CLIENT_ID=... OPENSKY_CLIENT_SECRET=...
#   acoca serve examples/aircraft.yaml
#   acoca query --file examples/aircraft.cdql
#
# OPENSKY_URL and OPENSKY_TOKEN_URL name other servers.
providers:
  opensky:
    type: Aircraft
    url: ${OPENSKY_URL:-https://opensky-network.org/api/states/all}?lamin=45.8&lomin=6&lamax=47.8&lomax=10.5
    auth:
      oauth2:
        token_url: ${OPENSKY_TOKEN_URL:-https://auth.opensky-network.org/auth/realms/opensky-network/protocol/openid-connect/token}
        client_id: ${OPENSKY_CLIENT_ID}
        client_secret: ${OPENSKY_CLIENT_SECRET}
    # Set this to what your account allows.
    rate_limit: 1000/1d
    # Each aircraft is an array. With none in the area, `states` is null.
    success: type(time) == 'number'
    items: states || `[]`
    id: "[0]"
    published_at: time
    attributes:
      country: {path: "[2]", type: text, lifetime: static}
      location: {path: "{lat: [6], lon: [5]}", type: point, lifetime: 1m}
      altitude: {path: "[7]", type: number, unit: m, lifetime: 1m}
      on_ground: {path: "[8]", type: boolean, lifetime: 1m}
