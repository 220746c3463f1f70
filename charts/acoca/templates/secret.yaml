{{- if and .Values.secret.existing .Values.secret.values }}
{{- fail "secret.values has no effect with secret.existing; give only one of them" }}
{{- end }}
{{- if not .Values.secret.existing }}
{{- range $store, $variable := dict "valkey" "ACOCA_CACHE_URL" "mongodb" "ACOCA_RECORDS_URL" }}
{{- $bundled := (get $.Values $store).enabled }}
{{- $given := hasKey $.Values.secret.values $variable }}
{{- if and $bundled $given }}
{{- fail (printf "secret.values.%s is given; set %s.enabled=false" $variable $store) }}
{{- end }}
{{- if and (not $bundled) (not $given) (contains (printf "${%s}" $variable) $.Values.config) }}
{{- fail (printf "%s.enabled is false; set secret.values.%s, or secret.existing" $store $variable) }}
{{- end }}
{{- end }}
{{- with .Values.secret.values.ACOCA_ENCRYPTION_KEY }}
{{- /* Not in the schema, whose errors quote the value. */}}
{{- if not (regexMatch `^\s*[^\s,]{32,}(\s*,\s*[^\s,]{32,}){0,7}\s*$` .) }}
{{- fail "secret.values.ACOCA_ENCRYPTION_KEY must be up to 8 keys of at least 32 characters, with commas between" }}
{{- end }}
{{- end }}
{{- $installed := (lookup "v1" "Secret" .Release.Namespace (include "acoca.secretName" .)).data | default dict }}
{{- $data := dict }}
{{- range list "ACOCA_RPC_SECRET" "ACOCA_ADMIN_KEY" "ACOCA_KEY" }}
{{- $_ := set $data . (get $installed . | default (randAlphaNum 43 | b64enc)) }}
{{- end }}
{{- range $variable, $value := .Values.secret.values }}
{{- $_ := set $data $variable (b64enc $value) }}
{{- end }}
apiVersion: v1
kind: Secret
metadata: {{- include "acoca.metadata" (list . "keys") | nindent 2 }}
type: Opaque
data: {{- toYaml $data | nindent 2 }}
{{- end }}
