{{/* The SIM's variables, which follow those of femtocore.cellContainer. The first built-in SIM's keys are public. */}}
{{- define "femtocore.testSim" -}}
{{- range $key, $builtIn := dict "imsi" "001010000000001" "k" "465b5ce8b199b49faa5f0a2ee238a6bc" "opc" "cd63cb71954a9f4e48a5994e37a02baf" }}
- name: {{ upper $key }}
  {{- with $.Values.test.simSecret }}
  valueFrom: {secretKeyRef: {name: {{ quote . }}, key: {{ $key }}}}
  {{- else }}
  value: {{ quote $builtIn }}
  {{- end }}
{{- end }}
{{- end }}

{{- $cell := dict "root" $ "cell" "helm-test" "secret" .Values.test.cellSecret }}
apiVersion: v1
kind: Pod
metadata:
  {{- include "femtocore.metadata" (list $ "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "femtocore.pod" (dict "root" $) | nindent 2 }}
  restartPolicy: Never
  activeDeadlineSeconds: 120
  {{- if include "femtocore.testsUpdate" . }}
  initContainers:
    - name: admit
      args: [cells, add, helm-test, --lac={{ int .Values.test.lac }}, --allow=$(IMSI), --replace, --wait=30s]
      {{- include "femtocore.cellContainer" $cell | nindent 6 }}
        {{- include "femtocore.testSim" . | indent 8 }}
    - name: femto
      restartPolicy: Always
      args: [serve, femto, "--health={{ include "femtocore.anyAddress" . }}:50050"]
      # The handset waits until the cell is on the air.
      startupProbe: {grpc: {port: 50050}, periodSeconds: 1, failureThreshold: 60}
      {{- include "femtocore.cellContainer" $cell | nindent 6 }}
  containers:
    - name: handset
      args: [sim, location-update, --imsi=$(IMSI), --k=$(K), --opc=$(OPC)]
      {{- include "femtocore.cellContainer" $cell | nindent 6 }}
        {{- include "femtocore.testSim" . | indent 8 }}
  volumes:
    {{- include "femtocore.cellVolumes" $cell | nindent 4 }}
  {{- else }}
  containers:
    - name: no-sim-so-only-hss
      {{- include "femtocore.container" (list $ .Values.trial.femto.resources) | nindent 6 }}
      args: [cells, list, "--hss={{ include "femtocore.host" (list $ "hss") }}:50051", --certificates=/etc/femtocore/mesh]
      volumeMounts: [{name: mesh, mountPath: /etc/femtocore/mesh, readOnly: true}]
  volumes:
    - {{ include "femtocore.meshVolume" (list $ "operator") | indent 6 | trim }}
  {{- end }}
