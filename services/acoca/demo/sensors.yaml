# Air monitors, which push their readings. Only `acoca demo` has them, as something must send those.
providers:
  monitors:
    type: AirMonitor
    ingest: {key: "${DEMO_SENSOR_KEY}"}
    id: id
    observed_at: at
    attributes:
      location: {type: point, lifetime: static}
      no2: {type: number, unit: ug/m^3, lifetime: 2m}
