{{- if eq .Values.mesh.certificates "cert-manager" }}
{{- $name := include "femtocore.name" . }}
{{- if not .Values.mesh.issuerRef }}
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "femtocore.metadata" (list $ "mesh" "self-signed") | nindent 2 }}
spec:
  selfSigned: {}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "femtocore.metadata" (list $ "mesh" "mesh-ca") | nindent 2 }}
spec:
  isCA: true
  commonName: femtocore mesh CA
  secretName: {{ $name }}-mesh-ca
  duration: 175200h
  # With the same key, certificates from before and after a renewal trust each other.
  privateKey: {algorithm: ECDSA, size: 256, rotationPolicy: Never}
  issuerRef: {name: {{ $name }}-self-signed, kind: Issuer}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "femtocore.metadata" (list $ "mesh") | nindent 2 }}
spec:
  ca: {secretName: {{ $name }}-mesh-ca}
{{- end }}
{{- range append (include "femtocore.services" . | fromYaml | keys | sortAlpha) "operator" }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "femtocore.metadata" (list $ "mesh" (print "mesh-" .)) | nindent 2 }}
spec:
  commonName: {{ . }}.mesh.femtocore.internal
  dnsNames: [{{ . }}.mesh.femtocore.internal]
  secretName: {{ $name }}-mesh-{{ . }}
  usages: [digital signature, client auth{{ if ne . "operator" }}, server auth{{ end }}]
  privateKey: {algorithm: ECDSA, size: 256, rotationPolicy: Always}
  issuerRef: {{ $.Values.mesh.issuerRef | default (dict "name" (print $name "-mesh") "kind" "Issuer") | toJson }}
{{- end }}
{{- end }}
