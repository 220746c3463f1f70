# The simulated city, as an ordinary configuration. To run it in two terminals:
#
#   acoca providers
#   acoca providers --print-config > city.yaml && acoca serve --config city.yaml
#
# Set ACOCA_CITY_URL if the providers listen elsewhere. The SLAs, and the lifetimes and sampling
# intervals of the first 21 providers, follow the prototype of Weerasinghe et al. (arXiv 2212.11709).
version: 1

# With no `consumers`, anyone on this machine may ask without a key, under any of these SLAs. The first
# is the default. An answer that is fresh and within the deadline earns the price; any other pays the
# penalty. A freshness of 0.6 accepts a value during the first 40% of its lifetime.
slas:
  standard: {freshness: 0.6, deadline: 1s, price: 0.75, penalty: 1.25}
  basic: {freshness: 0.65, deadline: 800ms, price: 1, penalty: 1.5}
  commuter: {freshness: 0.7, deadline: 800ms, price: 0.8, penalty: 1.8}
  fleet: {freshness: 0.75, deadline: 750ms, price: 1.25, penalty: 2.25}
  courier: {freshness: 0.8, deadline: 600ms, price: 1, penalty: 2}
  navigation: {freshness: 0.9, deadline: 500ms, price: 1.2, penalty: 2}
  premium: {freshness: 0.9, deadline: 500ms, price: 1.5, penalty: 3}
  safety: {freshness: 0.95, deadline: 250ms, price: 2, penalty: 4}

# `cost` is paid for every request. `static` attributes cost nothing, and a query that picks an entity
# by them calls only that entity's provider. No lifetime counts as shorter than `sampling`.
#
# As in the paper, a value's age runs from its retrieval. Most replies also say when they were sampled:
# point `observed_at` at that field to count from there instead.
providers:
  # Cars. Heights are in metres. The others reuse the first one's attributes through a YAML anchor.
  car1:
    type: Car
    entity: car1
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/cars/car1
    cost: 0.25
    sampling: 30s
    static: {registration: CAR-101, vin: SMCTY000000000101, model: hatchback, height: 1.45}
    attributes: &car
      location: {path: position, type: point, lifetime: 5s}
      speed: {path: speedKmh, type: number, unit: km/h, lifetime: 5s}
  car2:
    type: Car
    entity: car2
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/cars/car2
    cost: 0.4
    sampling: 10s
    static: {registration: CAR-102, vin: SMCTY000000000102, model: sedan, height: 1.48}
    attributes: *car
  car3:
    type: Car
    entity: car3
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/cars/car3
    cost: 0.3
    sampling: 5s
    static: {registration: CAR-103, vin: SMCTY000000000103, model: wagon, height: 1.55}
    attributes: *car
  car4:
    type: Car
    entity: car4
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/cars/car4
    cost: 0.2
    sampling: 60s
    static: {registration: CAR-104, vin: SMCTY000000000104, model: van, height: 2.25}
    attributes: *car
  car5:
    type: Car
    entity: car5
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/cars/car5
    cost: 0.2
    sampling: 10s
    static: {registration: CAR-105, vin: SMCTY000000000105, model: pickup, height: 1.85}
    attributes: *car

  # Bikes reply with a GeoJSON feature. A heading is clockwise from north.
  bike1:
    type: Bike
    entity: bike1
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/bikes/bike1
    cost: 0.6
    sampling: 5s
    static: {registration: BIKE-201}
    attributes: &bike
      location: {path: geometry, type: point, lifetime: 5s}
      speed: {path: properties.speed, type: number, unit: km/h, lifetime: 5s}
      heading: {path: properties.bearing, type: number, unit: degree, lifetime: 5s}
  bike2:
    type: Bike
    entity: bike2
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/bikes/bike2
    cost: 0.5
    sampling: 10s
    static: {registration: BIKE-202}
    attributes: *bike
  bike3:
    type: Bike
    entity: bike3
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/bikes/bike3
    cost: 0.6
    sampling: 5s
    static: {registration: BIKE-203}
    attributes: *bike

  # Car parks. `availability` counts free slots, and `price` is for an hour.
  carpark1:
    type: CarPark
    entity: carpark1
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/carparks/carpark1
    cost: 0.4
    sampling: 30s
    static:
      address: 12 North Street
      location: {lat: -37.846426, lon: 145.115683}
      slots: 120
      max_height: 2.1
    attributes:
      availability: {path: data.spaces.free, type: integer, lifetime: 150s}
      price: {path: data.tariff.hourly, type: number, lifetime: 8h}
  carpark2:
    type: CarPark
    entity: carpark2
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/carparks/carpark2
    cost: 0.75
    sampling: 60s
    static:
      address: 40 East Street
      location: {lat: -37.84854, lon: 145.116993}
      slots: 300
      max_height: 2.4
    attributes:
      availability: {path: data.spaces.free, type: integer, lifetime: 300s}
      price: {path: data.tariff.hourly, type: number, lifetime: 12h}
  carpark3:
    type: CarPark
    entity: carpark3
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/carparks/carpark3
    cost: 0.3
    sampling: 60s
    static:
      address: 7 Ring Road
      location: {lat: -37.850248, lon: 145.111299}
      slots: 60
      max_height: 1.9
    attributes:
      availability: {path: data.spaces.free, type: integer, lifetime: 10s}
      price: {path: data.tariff.hourly, type: number, lifetime: 10h}

  weather:
    type: Weather
    entity: weather
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/weather
    cost: 0.2
    sampling: 60s
    static: {location: {lat: -37.848, lon: 145.115}}
    attributes:
      temperature: {path: current.temp_c, type: number, unit: degC, lifetime: 30m}
      humidity: {path: current.humidity_pct, type: number, unit: percent, lifetime: 15m}
      wind: {path: current.wind_kph, type: number, unit: km/h, lifetime: 10s}

  bikepark:
    type: BikePark
    entity: bikepark
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/bikepark
    cost: 0.4
    sampling: 5m
    static: {location: {lat: -37.849169, lon: 145.115}}
    attributes:
      availability: {path: num_docks_available, type: integer, lifetime: 2m}

  # Junctions, clockwise from the north-west, 300 m apart. `crowdedness` runs from 0 to 1, and `status`
  # is the light shown to north-south traffic: green, amber or red.
  junction1:
    type: Junction
    entity: junction1
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/junctions/junction1
    cost: 0.1
    sampling: 500ms
    static: {location: {lat: -37.846651, lon: 145.113292}}
    attributes: &junction
      crowdedness: {type: number, lifetime: 10s}
      status: {path: signals.north_south, type: text, lifetime: 10s}
  junction2:
    type: Junction
    entity: junction2
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/junctions/junction2
    cost: 0.1
    sampling: 500ms
    static: {location: {lat: -37.846651, lon: 145.116708}}
    attributes: *junction
  junction3:
    type: Junction
    entity: junction3
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/junctions/junction3
    cost: 0.1
    sampling: 500ms
    static: {location: {lat: -37.849349, lon: 145.116708}}
    attributes: *junction
  junction4:
    type: Junction
    entity: junction4
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/junctions/junction4
    cost: 0.1
    sampling: 500ms
    static: {location: {lat: -37.849349, lon: 145.113292}}
    attributes: *junction

  # Buildings and the park count the people in them.
  building1:
    type: Building
    entity: building1
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/buildings/building1
    cost: 0.2
    sampling: 1h
    static: {name: Library, location: {lat: -37.846291, lon: 145.117164}}
    attributes:
      crowd: {path: people, type: integer, lifetime: 10m}
  building2:
    type: Building
    entity: building2
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/buildings/building2
    cost: 0.2
    sampling: 1h
    static: {name: Market Hall, location: {lat: -37.84746, lon: 145.114317}}
    attributes:
      crowd: {path: people, type: integer, lifetime: 60s}
  building3:
    type: Building
    entity: building3
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/buildings/building3
    cost: 0.2
    sampling: 1h
    static: {name: Town Hall, location: {lat: -37.849709, lon: 145.112836}}
    attributes:
      crowd: {path: people, type: integer, lifetime: 30m}
  park:
    type: Park
    entity: park
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/park
    cost: 0.4
    sampling: 30m
    static: {name: City Gardens, location: {lat: -37.845752, lon: 145.112153}}
    attributes:
      occupants: {path: people, type: integer, lifetime: 60s}

  # The last two are not in the paper. A list: one request brings every charger.
  chargers:
    type: Charger
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/chargers
    cost: 0.3
    sampling: 30s
    items: features
    id: id
    attributes:
      location: {path: geometry, type: point, lifetime: static}
      power: {path: properties.kw, type: number, unit: kW, lifetime: static}
      free: {path: properties.free, type: boolean, lifetime: 2m}

  # A URL template: one request for each registration that the query names. Not every car has a permit.
  permits:
    type: Permit
    url: ${ACOCA_CITY_URL:-http://127.0.0.1:8090}/permits/{registration}
    cost: 0.05
    sampling: 1h
    attributes:
      zone: {type: text, lifetime: 1h}
      expires: {type: time, lifetime: 1h}

# A situation is a confidence from 0 to 1: the weighted mean of a belief for each attribute. A value in no
# range counts 0. The paper names the first two, but gives no ranges: these are our own.
situations:
  - |
    create sFunction goodForWalking is on Weather as sky {
      "goodForWalking": {
        sky.temperature: {weight: 3, ranges: [
          {value: [5;14), belief: 0.6}, {value: [14;25), belief: 1}, {value: [25;32), belief: 0.4}]},
        sky.wind: {ranges: [{value: [0;20), belief: 1}, {value: [20;35), belief: 0.4}]},
        sky.humidity: {ranges: [{value: [0;75), belief: 1}, {value: [75;90), belief: 0.5}]}
      }
    }
  - |
    create sFunction goodForJogging is on Weather as sky {
      "goodForJogging": {
        sky.temperature: {weight: 2, ranges: [
          {value: [2;8), belief: 0.5}, {value: [8;19), belief: 1}, {value: [19;24), belief: 0.5}]},
        sky.wind: {ranges: [{value: [0;15), belief: 1}, {value: [15;25), belief: 0.5}]},
        sky.humidity: {ranges: [{value: [0;65), belief: 1}, {value: [65;85), belief: 0.5}]}
      }
    }
  - |
    create sFunction dangerToRiders is on Car as car {
      "dangerToRiders": {
        car.speed: {weight: 3, ranges: [
          {value: (0;15), belief: 0.2}, {value: [15;30), belief: 0.6}, {value: [30;inf), belief: 1}]},
        car.height: {ranges: [{value: [0;1.8), belief: 0.4}, {value: [1.8;inf), belief: 1}]}
      }
    }
