# Vehicle positions from a GTFS-Realtime feed; Boston's MBTA unless GTFS_RT_URL is set.
#
#   acoca serve examples/transit.yaml
#   acoca query --file examples/transit.cdql --param 'here={"lat": 42.358, "lon": -71.093}'
#
# Paths use the field names of gtfs-realtime.proto.
providers:
  vehicles:
    type: Vehicle
    url: ${GTFS_RT_URL:-https://cdn.mbta.com/realtime/VehiclePositions.pb}
    format: gtfs-rt
    items: entity[?vehicle] # a feed may also hold trip updates and alerts
    id: vehicle.vehicle.id || id
    observed_at: vehicle.timestamp
    published_at: header.timestamp # for a vehicle with no time of its own
    attributes:
      route: {path: vehicle.trip.route_id, type: text, lifetime: 10m}
      position: {path: vehicle.position, type: point, lifetime: 2m}
      status: {path: vehicle.current_status, type: text, lifetime: 2m}
