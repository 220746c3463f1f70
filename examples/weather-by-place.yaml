# The weather at any coordinates, from Open-Meteo (https://open-meteo.com), whose terms apply.
#
#   acoca serve examples/weather-by-place.yaml
#   acoca query --file examples/weather-by-place.cdql --param lat=51.5085 --param lon=-0.1257
#
# OPEN_METEO_URL names another server.
providers:
  open-meteo:
    type: Weather
    url: "${OPEN_METEO_URL:-https://api.open-meteo.com/v1/forecast}\
      ?latitude={lat}&longitude={lon}&timeformat=unixtime&current=temperature_2m,wind_speed_10m"
    # Places within about a kilometre share a call and its cached reply.
    parameters: {lat: {round: 2}, lon: {round: 2}}
    observed_at: current.time
    sampling: 15m
    attributes:
      temperature: {path: current.temperature_2m, type: number, unit: degC, lifetime: 40m}
      wind: {path: current.wind_speed_10m, type: number, unit: km/h, lifetime: 40m}
