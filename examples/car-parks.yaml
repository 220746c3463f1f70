# Free spaces in Amsterdam's garages, as GeoJSON from Gemeente Amsterdam. GARAGES_URL names another copy.
#
#   acoca serve examples/car-parks.yaml
#   acoca query --file examples/car-parks.cdql
providers:
  garages:
    type: CarPark
    url: ${GARAGES_URL:-https://p-info.vorin-amsterdam.nl/v1/ParkingLocation.json}
    items: features
    id: Id
    observed_at: properties.PubDate # each garage has its own
    attributes:
      name: {path: properties.Name, type: text, lifetime: static}
      location: {path: geometry, type: point, lifetime: static}
      # Numbers come as strings, and an empty one reads as null.
      capacity: {path: properties.ShortCapacity, type: integer, lifetime: 1d}
      free: {path: properties.FreeSpaceShort, type: integer, lifetime: 5m}
      # A garage whose counter is out of order says "error" here, and its count means nothing.
      state: {path: properties.State, type: text, lifetime: 5m}
