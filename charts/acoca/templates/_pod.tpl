{{/* A role's pod template. Takes (list $ ROLE). */}}
{{- define "acoca.pod" -}}
{{- $root := first . }}
{{- $role := last . }}
{{- $values := $root.Values }}
{{- $name := include "acoca.name" $root }}
{{- $roles := include "acoca.roles" $root | fromYaml }}
{{- $traits := get $roles $role }}
{{- /* Callers find these by DNS, so one must go on serving for as long as a cached answer can name it. */}}
{{- $foundByDns := not (or $traits.single (eq $role "gateway")) }}
{{- /* An upgrade with --reuse-values may lack the value. */}}
{{- $dnsSeconds := ternary $values.dnsCacheSeconds 30 (hasKey $values "dnsCacheSeconds") }}
{{- $drainSeconds := add $values.drainDelaySeconds (ternary $dnsSeconds 0 $foundByDns) }}
{{- $port := ternary 8080 7000 (eq $role "gateway") -}}
metadata:
  labels: {{- include "acoca.labels" . | nindent 4 }}
  annotations:
    checksum/config: {{ sha256sum $values.config | quote }}
    checksum/secret: {{ toJson $values.secret | sha256sum | quote }}
    {{- with $values.podAnnotations }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  {{- include "acoca.podSettings" (list $root 10001) | nindent 2 }}
  {{- /* After the delay come ten seconds for calls under way, and then the journal is shipped. */}}
  terminationGracePeriodSeconds: {{ add $drainSeconds 40 }}
  {{- if not $traits.single }}
  topologySpreadConstraints:
    - topologyKey: kubernetes.io/hostname
      maxSkew: 1
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels: {{- include "acoca.selector" . | nindent 10 }}
  {{- end }}
  {{- if $values.city.enabled }}
  initContainers:
    - name: config
      {{- include "acoca.image" $root | nindent 6 }}
      command: [sh, -c, "{ acoca providers --print-config && cat /given/acoca.yaml; } > /config/acoca.yaml"]
      resources: {{- toYaml $values.city.resources | nindent 8 }}
      {{- include "acoca.containerSecurity" . | nindent 6 }}
      volumeMounts:
        - {name: given, mountPath: /given, readOnly: true}
        - {name: config, mountPath: /config}
  {{- end }}
  containers:
    - name: {{ $role }}
      {{- include "acoca.image" $root | nindent 6 }}
      command: [acoca, serve]
      args:
        - --role={{ $role }}
        - --host=0.0.0.0
        - --port={{ $port }}
        - --config=/config/acoca.yaml
        - --data-dir=/data
        {{- range $traits.calls }}
        {{- if hasKey $roles . }}
        - --peer={{ . }}={{ $name }}-{{ . }}.{{ $root.Release.Namespace }}.svc:7000
        {{- end }}
        {{- end }}
      ports:
        - name: main
          containerPort: {{ $port }}
      envFrom:
        - secretRef:
            name: {{ include "acoca.secretName" $root | quote }}
      env:
        - {name: ACOCA_DRAIN_DELAY, value: "{{ $drainSeconds }}s"}
        {{- include "acoca.env" $root | nindent 8 }}
        {{- if eq $role "gateway" }}
        {{- with include "acoca.siteEnv" $root | trim }}
        {{- . | nindent 8 }}
        {{- end }}
        {{- end }}
      {{- include "acoca.probes" . | nindent 6 }}
      resources: {{- toYaml (get $values.roles $role).resources | nindent 8 }}
      {{- include "acoca.containerSecurity" . | nindent 6 }}
      volumeMounts:
        - {name: {{ ternary "config" "given" $values.city.enabled }}, mountPath: /config, readOnly: true}
        - {name: data, mountPath: /data}
        - {name: tmp, mountPath: /tmp}
        {{- if $values.tls.existingSecret }}
        - {name: tls, mountPath: /tls, readOnly: true}
        {{- end }}
  volumes:
    - name: given
      configMap:
        name: {{ $name }}-config
    - {name: tmp, emptyDir: {}}
    {{- if $values.city.enabled }}
    - {name: config, emptyDir: {}}
    {{- end }}
    {{- if not $traits.keepsFiles }}
    - {name: data, emptyDir: {}}
    {{- end }}
    {{- with $values.tls.existingSecret }}
    - name: tls
      secret:
        secretName: {{ quote . }}
        defaultMode: 288  # 0440
    {{- end }}
{{- end }}

{{- define "acoca.env" -}}
{{- $name := include "acoca.name" . -}}
- {name: ACOCA_LOG_FORMAT, value: {{ quote .Values.logFormat }} }
{{- if .Values.city.enabled }}
- {name: ACOCA_CITY_URL, value: "http://{{ $name }}-city:8090"}
{{- end }}
{{- if .Values.valkey.enabled }}
- {name: ACOCA_CACHE_URL, value: "redis://{{ $name }}-valkey:6379/0"}
{{- end }}
{{- if .Values.mongodb.enabled }}
- {name: ACOCA_RECORDS_URL, value: "mongodb://{{ $name }}-mongodb:27017/acoca"}
{{- end }}
{{- if .Values.tls.existingSecret }}
- {name: ACOCA_TLS_CERT, value: /tls/tls.crt}
- {name: ACOCA_TLS_KEY, value: /tls/tls.key}
- {name: ACOCA_TLS_CA, value: /tls/ca.crt}
{{- end }}
{{- with .Values.extraEnv }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{/* Liveness asks only about the process itself: a restart would not bring back a missing peer. */}}
{{- define "acoca.probes" -}}
{{- $root := first . }}
{{- $role := last . }}
{{- $alive := "tcpSocket: {port: main}" }}
{{- $ready := "grpc: {port: 7000}" }}
{{- if eq $role "gateway" }}
{{- $alive = "httpGet: {port: main, path: /healthz}" }}
{{- $ready = "httpGet: {port: main, path: /readyz}" }}
{{- else if $root.Values.tls.existingSecret }}
{{- /* The kubelet's own gRPC probe cannot speak TLS. */}}
{{- $host := printf "%s-%s.%s.svc" (include "acoca.name" $root) $role $root.Release.Namespace }}
{{- $ready = printf "exec: {command: [acoca, health, \"grpc://127.0.0.1:7000\", --server-name=%s]}" $host }}
{{- end -}}
startupProbe: { {{- $alive }}, periodSeconds: 2, timeoutSeconds: 2, failureThreshold: 90}
livenessProbe: { {{- $alive }}, periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 6}
readinessProbe: { {{- $ready }}, periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 2}
{{- end }}
