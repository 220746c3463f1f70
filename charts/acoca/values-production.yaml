# helm install acoca charts/acoca --values charts/acoca/values-production.yaml \
#   --set image.repository=YOUR_REPOSITORY --set-file config=acoca.yaml
secret:
  existing: acoca-secrets
tls:
  existingSecret: acoca-tls
roles:
  gateway: {replicas: 2, autoscaling: {enabled: true}}
  query: {replicas: 2, autoscaling: {enabled: true}}
  storage: {replicas: 2}
  memory: {replicas: 2}
city: {enabled: false}
valkey: {enabled: false}
mongodb: {enabled: false}
