apiVersion: v2
name: femtocore
description: A mobile core for femtocells in front of an unmodified HLR
type: application
version: 0.1.0
appVersion: 0.1.0
# For sidecar containers and the label with a pod's index.
kubeVersion: ">=1.29.0-0"
keywords: [femtocell, hlr, ims, ss7]
icon: data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 8 8'%3E%3Cpath d='M2 .5h4L8 4 6 7.5H2L0 4z' fill='%23257'/%3E%3C/svg%3E
