# A cluster of three nodes, for Kubernetes 1.30 or later. Before applying it, set
# the image and the group's origin, and create the secret:
#
#   kubectl create secret generic ringfill \
#     --from-literal=CLUSTER_SECRET="$(openssl rand -hex 32)" \
#     --from-literal=ADMIN_TOKEN="$(openssl rand -hex 32)"
apiVersion: v1
kind: ConfigMap
metadata:
  name: ringfill
data:
  ringfill.yaml: |
    listen: ":8080"
    log: {format: json}
    auth: {admin_token: "${ADMIN_TOKEN}"}
    cluster:
      listen: ":9080"
      # DNS lists the members by IP address, so a node must go by its own.
      advertise: "${POD_IP}"
      dns: "ringfill-peers.${POD_NAMESPACE}.svc:9080"
      secret: "${CLUSTER_SECRET}"
    groups:
      rates:
        memory: 256MiB
        loader:
          http: {url: "https://api.example.com/rates/{key}"}
---
# For clients. It leads to ready pods only.
apiVersion: v1
kind: Service
metadata:
  name: ringfill
spec:
  selector:
    app.kubernetes.io/name: ringfill
  ports:
    - {name: http, port: 8080, targetPort: http}
---
# For membership.
apiVersion: v1
kind: Service
metadata:
  name: ringfill-peers
spec:
  clusterIP: None
  # A node greets its peers before it turns ready, and hands over its entries
  # after it has turned unready, so it must be listed at both times.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: ringfill
  ports:
    - {name: peer, port: 9080, targetPort: peer}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ringfill
spec:
  serviceName: ringfill-peers
  replicas: 3
  # Lets a new pod take over its keys before the next one is replaced.
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/name: ringfill
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ringfill
    spec:
      # The pause below, 10 s of handoff and up to 30 s of draining.
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: ringfill
      containers:
        - name: ringfill
          image: registry.example.com/ringfill:latest
          args: [serve, --watch, -c, /etc/ringfill/ringfill.yaml]
          ports:
            - {name: http, containerPort: 8080}
            - {name: peer, containerPort: 9080}
          env:
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: CLUSTER_SECRET
              valueFrom: {secretKeyRef: {name: ringfill, key: CLUSTER_SECRET}}
            - name: ADMIN_TOKEN
              valueFrom: {secretKeyRef: {name: ringfill, key: ADMIN_TOKEN}}
          # /healthz answers while the loaders compile, so no startup probe is needed.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          lifecycle:
            # Lets every proxy stop sending clients here before SIGTERM.
            preStop:
              sleep: {seconds: 5}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            # Not a subPath: that would never see a change to the ConfigMap.
            - {name: config, mountPath: /etc/ringfill, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: ringfill}
        - name: tmp
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ringfill
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: ringfill
