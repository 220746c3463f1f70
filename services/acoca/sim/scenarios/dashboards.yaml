# Screens and controllers that poll, beside a few random queries. Every provider is slower than every
# deadline, and values expire between ticks, so a tick is answered in time only if it was foreseen.
version: 1

providers:
  north-buses: {cost: 0.3, lifetime: 10s, latency: 800ms..1.1s}
  south-buses: {cost: 0.3, lifetime: 10s, latency: 800ms..1.1s}
  night-buses: {cost: 0.3, lifetime: 15s, latency: 800ms..1.1s}
  station-bikes: {cost: 0.5, lifetime: 20s, latency: 700ms..1.2s}
  harbour-bikes: {cost: 0.5, lifetime: 20s, latency: 700ms..1.2s}
  air: {cost: 0.6, lifetime: 30s, latency: 1s..1.5s}
  tariff: {cost: 0.8, lifetime: 20s, latency: 900ms..1.3s}
  weather: {cost: 0.2, lifetime: 5m, latency: 600ms..800ms}

slas:
  screen: {freshness: 0.8, deadline: 400ms, price: 1, penalty: 2, weight: 3}
  app: {freshness: 0.7, deadline: 600ms, price: 0.8, penalty: 1.5, weight: 5}
  control: {freshness: 0.9, deadline: 300ms, price: 2, penalty: 4}

timers:
  north-stop: {reads: [north-buses], sla: screen, every: 10s, jitter: 50ms}
  south-stop: {reads: [south-buses], sla: screen, every: 15s, jitter: 100ms}
  south-kiosk: {reads: [south-buses], sla: screen, every: 15s, jitter: 100ms, drifts: true}
  bus-map: {reads: [north-buses, south-buses, night-buses], sla: app, every: 30s, jitter: 200ms}
  bike-map:
    {reads: [station-bikes, harbour-bikes], sla: app, every: 20s, jitter: 100ms, drifts: true, until: 700s}
  station-screen: {reads: [station-bikes], sla: screen, every: 30s, jitter: 50ms, from: 400s}
  lobby: {reads: [air, weather], sla: screen, every: 1m, jitter: 200ms}
  ventilation: {reads: [air], sla: control, every: 30s, jitter: 50ms}
  charger: {reads: [tariff], sla: control, every: 12s, jitter: 30ms, from: 200s, until: 1000s}

queries:
  north: {reads: [north-buses], weight: 2}
  south: {reads: [south-buses]}
  bikes: {reads: [station-bikes, harbour-bikes], weight: 2}
  air: {reads: [air]}
  weather: {reads: [weather], weight: 4}

phases:
  - {duration: 20m, rate: 0.15}
