# The weather now, from Open-Meteo (https://open-meteo.com), whose terms apply.
#
#   acoca serve examples/weather.yaml
#   acoca query --file examples/weather.cdql
#
# LATITUDE, LONGITUDE and TIMEZONE move it from New York; OPEN_METEO_URL names another server.
providers:
  open-meteo:
    type: Weather
    entity: here
    url: "${OPEN_METEO_URL:-https://api.open-meteo.com/v1/forecast}\
      ?latitude=${LATITUDE:-40.79}&longitude=${LONGITUDE:--73.97}&timezone=${TIMEZONE:-America/New_York}\
      &current=temperature_2m,relative_humidity_2m,wind_speed_10m"
    # The reply's times have no offset. They are in the zone that the URL asks for.
    timezone: ${TIMEZONE:-America/New_York}
    observed_at: current.time
    # A reading is up to 15 minutes old when it arrives, and the default SLA accepts half a lifetime.
    sampling: 15m
    attributes:
      temperature: {path: current.temperature_2m, type: number, unit: degC, lifetime: 40m}
      humidity: {path: current.relative_humidity_2m, type: number, unit: percent, lifetime: 40m}
      wind: {path: current.wind_speed_10m, type: number, unit: km/h, lifetime: 40m}
      location: {path: "{lat: latitude, lon: longitude}", type: point, lifetime: static}
