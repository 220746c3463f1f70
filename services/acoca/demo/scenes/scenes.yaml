# `acoca demo` adds these to the city's configuration.
currency: EUR

slas:
  screen: {max_age: 2s, deadline: 300ms, price: 0.5, penalty: 1}
  paid: {max_age: 10s, deadline: 1s, price: 0.5, penalty: 1}
  free: {max_age: 30s, deadline: 1s, price: 0.05, penalty: 0.05}

providers:
  buses:
    type: BusStop
    url: ${ACOCA_CITY_URL}/buses/{stop}
    cost: 0.1
    attributes:
      wait: {type: integer, unit: s, lifetime: 30s}
  forecasts:
    type: Forecast
    url: ${ACOCA_CITY_URL}/forecasts/{town}
    cost: 0.02
    rate_limit: 360/10m
    pace: true
    attributes:
      rain: {type: integer, unit: "%", lifetime: 1m}
  air:
    type: Air
    entity: air
    url: ${ACOCA_CITY_URL}/air
    cost: 0.05
    attributes:
      pm25: {type: number, unit: µg/m³, lifetime: 1m}
