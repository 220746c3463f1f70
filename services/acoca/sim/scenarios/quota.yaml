# The weather in 150 towns, from one provider whose quota covers about a sixth of the queries.
# The load has two peaks in each period of the quota, and runs for four periods.
version: 1

providers:
  weather:
    cost: 0.02
    lifetime: 30s
    latency: 100ms..300ms
    keys: 150
    zipf: 1
    rate_limit: 300/400s
    pace: true

slas:
  free: {freshness: 0.3, deadline: 1s, price: 0.1, penalty: 0.1, weight: 6}
  paid: {freshness: 0.6, deadline: 800ms, price: 1, penalty: 1.5, weight: 3}
  gold: {freshness: 0.8, deadline: 600ms, price: 2, penalty: 4}

queries:
  town: {reads: [weather]}

phases:
  - {duration: 100s, rate: 0.6}
  - {duration: 80s, rate: 6}
  - {duration: 120s, rate: 2.5}
  - {duration: 100s, rate: 9}

  - {duration: 100s, rate: 0.6}
  - {duration: 80s, rate: 6}
  - {duration: 120s, rate: 2.5}
  - {duration: 100s, rate: 9}

  - {duration: 100s, rate: 0.6}
  - {duration: 80s, rate: 6}
  - {duration: 120s, rate: 2.5}
  - {duration: 100s, rate: 9}

  - {duration: 100s, rate: 0.6}
  - {duration: 80s, rate: 6}
  - {duration: 120s, rate: 2.5}
  - {duration: 100s, rate: 9}
