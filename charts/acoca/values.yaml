# The defaults are a trial: the simulated city, with one Valkey and one MongoDB. values-production.yaml
# shows what to change for real use.

# No image is published. Build one from the Dockerfile, and push it where the cluster can pull it.
image:
  repository: acoca
  tag: ""  # empty: the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: []  # names

# The configuration file, as text: `--set-file config=acoca.yaml`. It must set cache.url or cache.sites,
# records.url and a key. With city.enabled it is appended to the city's, which has the providers, SLAs and
# situations.
config: |
  admin_key: ${ACOCA_ADMIN_KEY}
  cache:
    url: ${ACOCA_CACHE_URL}
  records:
    url: ${ACOCA_RECORDS_URL}
  consumers:
    city:
      key: ${ACOCA_KEY}
      slas: [standard, basic, commuter, fleet, courier, navigation, premium, safety]

# Every entry of the Secret becomes an environment variable, which `config` can name.
secret:
  # A Secret of your own, with ACOCA_RPC_SECRET and each variable that `config` needs.
  existing: ""
  # Otherwise the chart makes one of these. ACOCA_RPC_SECRET, ACOCA_ADMIN_KEY and ACOCA_KEY are generated
  # unless given, and kept across upgrades.
  # ACOCA_ENCRYPTION_KEY, in either Secret, encrypts the secrets in the records. It is never generated: the
  # records outlive the release, and cannot be read without it.
  values: {}

# With cache.sites, where the gateways are. Give one of these, or cache.site in `config`.
site:
  name: ""  # a site, or the end of a link
  podLabel: ""  # a label of each gateway's pod whose value is such a name

# TLS between the services. The Secret has tls.crt, tls.key and ca.crt, and the certificate is valid for
# *.NAMESPACE.svc.
tls:
  existingSecret: ""

logFormat: json
# How long a stopping pod goes on serving after it fails readiness, so that callers can move away.
drainDelaySeconds: 5
# How long the cluster's DNS may cache an answer, all layers together. Query, storage, memory and resolver
# pods go on serving this much longer, until their callers can know their successors.
dnsCacheSeconds: 30
extraEnv: []

# The agent and operations always run as one replica each. With autoscaling, `replicas` is the least.
roles:
  gateway:
    replicas: 2
    autoscaling: {enabled: false, maxReplicas: 8, cpuPercent: 70}
    resources: {requests: {cpu: 250m, memory: 192Mi}, limits: {memory: 512Mi}}
  query:
    replicas: 2
    autoscaling: {enabled: false, maxReplicas: 8, cpuPercent: 70}
    resources: {requests: {cpu: 250m, memory: 256Mi}, limits: {memory: 1Gi}}
  storage:
    replicas: 1
    autoscaling: {enabled: false, maxReplicas: 4, cpuPercent: 70}
    resources: {requests: {cpu: 100m, memory: 128Mi}, limits: {memory: 512Mi}}
  memory:
    replicas: 1
    autoscaling: {enabled: false, maxReplicas: 4, cpuPercent: 70}
    resources: {requests: {cpu: 100m, memory: 128Mi}, limits: {memory: 512Mi}}
  resolver:
    replicas: 2  # a pod stops before its successor starts, so with one, a rollout fails misses
    autoscaling: {enabled: false, maxReplicas: 4, cpuPercent: 70}
    resources: {requests: {cpu: 100m, memory: 192Mi}, limits: {memory: 1Gi}}
  operations:
    resources: {requests: {cpu: 100m, memory: 192Mi}, limits: {memory: 1Gi}}
  agent:
    resources: {requests: {cpu: 100m, memory: 256Mi}, limits: {memory: 2Gi}}  # room for TensorFlow

# A volume for each replica of the gateway, resolver and operations (their journals, which grow to 1 GiB
# while MongoDB is unavailable) and for the agent (its checkpoints). Use block storage, not NFS.
persistence:
  size: 2Gi
  storageClass: ""  # empty: the cluster's default

nodeSelector: {}
tolerations: []
podAnnotations: {}

service:
  type: ClusterIP
  port: 8080

ingress:
  enabled: false
  className: ""
  host: ""
  tlsSecret: ""
  annotations: {}

# These two need the Prometheus Operator. The rules are those of files/alerts.yml.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}

# For each role that has, or may have, more than one replica.
disruptionBudget:
  enabled: true
  maxUnavailable: 1

# Each pod accepts only those that call it. Egress is open, since providers and callbacks can be anywhere.
networkPolicy:
  enabled: true
  gatewayFrom: []  # NetworkPolicy peers; empty: anyone

# For a trial only: one replica each, and no password. Disable valkey and mongodb to use your own, and put
# ACOCA_CACHE_URL and ACOCA_RECORDS_URL in the Secret.
city:
  enabled: true
  resources: {requests: {cpu: 50m, memory: 64Mi}, limits: {memory: 256Mi}}
valkey:
  enabled: true
  image: valkey/valkey:9.0
  resources: {requests: {cpu: 50m, memory: 128Mi}, limits: {memory: 1Gi}}
mongodb:
  enabled: true
  image: mongo:7.0
  size: 8Gi
  resources: {requests: {cpu: 100m, memory: 512Mi}, limits: {memory: 1536Mi}}
