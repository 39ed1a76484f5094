{{- if include "femtocore.hasFemto" . }}
{{- $this := list $ "femto" }}
{{- $cell := dict "root" $ "cell" "femto-1" }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "femtocore.metadata" $this | nindent 2 }}
spec:
  # Two with one certificate would take the tunnel from each other.
  strategy: {type: Recreate}
  selector:
    matchLabels:
      {{- include "femtocore.selector" $this | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "femtocore.selector" $this | nindent 8 }}
      annotations:
        checksum/settings: {{ include "femtocore.settings" $this | sha256sum }}
        kubectl.kubernetes.io/default-container: femto
    spec:
      {{- include "femtocore.pod" (dict "root" $) | nindent 6 }}
      terminationGracePeriodSeconds: 5
      initContainers:
        - name: admit
          args: [cells, add, femto-1, --lac=1, --replace, --wait=10m]
          {{- include "femtocore.cellContainer" $cell | nindent 10 }}
      containers:
        - name: femto
          args: [serve, femto, "--health={{ include "femtocore.anyAddress" . }}:50050"]
          {{- include "femtocore.probes" . | nindent 10 }}
          {{- include "femtocore.cellContainer" $cell | nindent 10 }}
      volumes:
        {{- include "femtocore.cellVolumes" $cell | nindent 8 }}
{{- end }}
