# A thousand keys of unequal popularity.
version: 1

providers:
  vehicles: {cost: 0.2, lifetime: 2m, latency: 600ms..1s, keys: 400}
  places: {cost: 0.6, lifetime: 30m, latency: 300ms..1.5s, keys: 600, zipf: 0.7}

slas:
  relaxed: {freshness: 0.5, deadline: 1s, price: 0.5, penalty: 0.5, weight: 2}
  strict: {freshness: 0.8, deadline: 400ms, price: 1.5, penalty: 2}

queries:
  vehicle: {reads: [vehicles]}
  place: {reads: [places]}

phases:
  - {duration: 15m, rate: 4}
