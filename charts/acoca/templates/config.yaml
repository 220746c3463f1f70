{{- $config := fromYaml .Values.config }}
{{- with $config.Error }}
{{- fail "config is not a YAML mapping; `acoca check FILE` says where it goes wrong" }}
{{- end }}
{{- $cache := $config.cache | default dict }}
{{- if not (or $cache.url $cache.sites) }}
{{- fail "config must set cache.url or cache.sites, or each pod would keep its own cache; write `url: ${ACOCA_CACHE_URL}`" }}
{{- end }}
{{- if not ($config.records | default dict).url }}
{{- fail "config must set records.url, or each pod would keep its own; write `url: ${ACOCA_RECORDS_URL}`" }}
{{- end }}
{{- if $cache.sites }}
{{- include "acoca.checkSites" (list . $cache) }}
{{- else if or (.Values.site).name (.Values.site).podLabel }}
{{- fail "site has no effect without cache.sites in config" }}
{{- end }}
{{- if not (or $config.admin_key $config.consumers) }}
{{- fail "config must set admin_key or consumers, since the gateway listens beyond loopback" }}
{{- end }}
{{- if and .Values.city.enabled (hasKey $config "providers") }}
{{- fail "config has providers of its own; set city.enabled=false" }}
{{- end }}
{{- if not (or .Values.city.enabled (hasKey $config "providers")) }}
{{- fail "config has no providers; give your file with --set-file config=FILE, or set city.enabled=true" }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "acoca.metadata" (list . "config") | nindent 2 }}
data:
  {{- dict "acoca.yaml" .Values.config | toYaml | nindent 2 }}
