# Bike share from a GBFS 1.x or 2.x system; Boston's Bluebikes unless GBFS_URL is set.
#
#   acoca serve examples/bike-share.yaml
#   acoca query --file examples/bike-share.cdql --param 'here={"lat": 42.358, "lon": -71.093}'
#
# Two documents describe the same stations, and are merged by id. For GBFS 3, the name is at
# name[0].text, and the bikes are at num_vehicles_available.
providers:
  station-information:
    type: BikeStation
    url: ${GBFS_URL:-https://gbfs.lyft.com/gbfs/1.1/bos/en}/station_information.json
    items: data.stations
    id: station_id
    # Stations are added and moved, but rarely.
    attributes:
      name: {type: text, lifetime: 1d}
      location: {path: "{lat: lat, lon: lon}", type: point, lifetime: 1d}
      capacity: {type: integer, lifetime: 1d}

  station-status:
    type: BikeStation
    url: ${GBFS_URL:-https://gbfs.lyft.com/gbfs/1.1/bos/en}/station_status.json
    items: data.stations
    id: station_id
    # Not each station's last_reported: a quiet station may not report for hours, and is still right.
    published_at: last_updated
    attributes:
      bikes: {path: num_bikes_available, type: integer, lifetime: 3m}
      docks: {path: num_docks_available, type: integer, lifetime: 3m}
      renting: {path: is_renting, type: boolean, lifetime: 3m} # 0 or 1 in GBFS 1.x
