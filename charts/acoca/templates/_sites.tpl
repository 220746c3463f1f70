{{/* Refuses what would keep pods with cache.sites from starting. Takes (list $ CACHE_SECTION). */}}
{{- define "acoca.checkSites" -}}
{{- $values := (first .).Values }}
{{- $cache := last . }}
{{- $site := $values.site | default dict }}
{{- if and $cache.url (not (hasSuffix ":-}" (toString $cache.url))) }}
{{- fail "config has both cache.url and cache.sites; remove cache.url" }}
{{- end }}
{{- if and $site.name $site.podLabel }}
{{- fail "give only one of site.name and site.podLabel" }}
{{- end }}
{{- $servers := $cache.sites.servers | default dict }}
{{- if and $values.valkey.enabled (not (contains "${ACOCA_CACHE_URL" (toJson $servers))) }}
{{- fail "no site in cache.sites uses the bundled Valkey, ${ACOCA_CACHE_URL}; set valkey.enabled=false" }}
{{- end }}
{{- /* A Secret of the user's own cannot be looked into. */}}
{{- if not $values.secret.existing }}
{{- $known := keys $values.secret.values }}
{{- range include "acoca.env" (first .) | fromYamlArray }}
{{- $known = append $known .name }}
{{- end }}
{{- range $name, $server := $servers }}
{{- range regexFindAll "[$]+[{][A-Za-z_][A-Za-z0-9_]*[}]" (toJson $server) -1 }}
{{- $variable := trimAll "${}" . }}
{{- if not (or (hasPrefix "$$" .) (has $variable $known)) }}
{{- fail (printf "the site %s needs %s; set secret.values.%s, or give it in extraEnv or secret.existing" $name $variable $variable) }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}

{{/* The gateway's place among the sites, as an entry of `env`. */}}
{{- define "acoca.siteEnv" -}}
{{- with (.Values.site).name }}
- {name: ACOCA_SITE, value: {{ quote . }} }
{{- end }}
{{- with (.Values.site).podLabel }}
- name: ACOCA_SITE
  valueFrom:
    fieldRef: {fieldPath: "metadata.labels['{{ . }}']"}
{{- end }}
{{- end }}
