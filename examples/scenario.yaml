# A scenario for the simulator: acoca simulate --scenario examples/scenario.yaml
# A transport app that is quiet, has a rush hour, and is quiet again.
version: 1

providers:
  # One call for each of 40 stops. A few stops get most of the queries.
  departures: {cost: 0.05, lifetime: 40s, latency: 400ms..900ms, keys: 40, zipf: 1.1}
  # One call brings a list of 12.
  disruptions: {cost: 0.5, lifetime: 5m, latency: 1s..2s, entities: 12}
  # A quota, spread over its hour.
  weather: {cost: 0.2, lifetime: 15m, latency: 300ms, rate_limit: 60/h, pace: true}

slas:
  free: {freshness: 0.5, deadline: 2s, price: 0.05, penalty: 0, weight: 3}
  paid: {freshness: 0.8, deadline: 350ms, price: 0.4, penalty: 0.6}

queries:
  board: {reads: [departures], weight: 6}
  journey: {reads: [departures, disruptions, weather], weight: 2}
  forecast: {reads: [weather]}

timers:
  # Four screens, each showing one stop.
  screens: {reads: [departures], sla: paid, every: 20s, jitter: 200ms, count: 4}

phases:
  - {duration: 5m, rate: 0.5}
  - {duration: 3m, rate: 8, boost: {journey: 3}}
  - {duration: 5m, rate: 0.5}
