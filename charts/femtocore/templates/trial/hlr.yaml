{{- if not .Values.hlrs }}
{{- $this := list $ "hlr" }}
{{- $values := .Values.trial.hlr }}
apiVersion: v1
kind: Service
metadata:
  {{- include "femtocore.metadata" $this | nindent 2 }}
spec:
  selector:
    {{- include "femtocore.selector" $this | nindent 4 }}
  ports: [{name: gsup, port: 4222}]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "femtocore.metadata" $this | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "femtocore.selector" $this | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "femtocore.selector" $this | nindent 8 }}
    spec:
      {{- include "femtocore.pod" (dict "root" $) | nindent 6 }}
      containers:
        - name: hlr
          {{- include "femtocore.container" (list $ $values.resources) | nindent 10 }}
          args:
            - lab-hlr
            - --listen=gsup://{{ include "femtocore.anyAddress" . }}:4222
            {{- if $values.simsSecret }}
            - --sims=/etc/femtocore/sims/sims.csv
            {{- end }}
          ports: [{name: gsup, containerPort: 4222}]
          startupProbe: {tcpSocket: {port: gsup}, periodSeconds: 1, failureThreshold: 60}
      {{- with $values.simsSecret }}
          volumeMounts: [{name: sims, mountPath: /etc/femtocore/sims, readOnly: true}]
      volumes:
        - name: sims
          secret: {secretName: {{ quote . }}, defaultMode: 0440}
      {{- end }}
{{- end }}
