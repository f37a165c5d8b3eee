# One server with its job store. It needs your image below, and a secret:
#
#     kubectl create secret generic drssd --from-file=tls.crt --from-file=tls.key --from-file=tokens
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: drssd
spec:
  # A job lives in the store of the server that took it, so replicas cannot share jobs.
  replicas: 1
  serviceName: drssd
  selector:
    matchLabels: {app.kubernetes.io/name: drssd}
  template:
    metadata:
      labels: {app.kubernetes.io/name: drssd}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      # A service's variables begin with its name, and DRSSD_* ones are read as flags.
      enableServiceLinks: false
      # Longer than the drain of 25 s.
      terminationGracePeriodSeconds: 35
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: drssd
          image: drssd:local
          env:
            # The server counts the node's cores, not the pod's share of them.
            - {name: DRSSD_WORKERS, value: "4"}
            - {name: DRSSD_WORKER_MEMORY_MIB, value: "2048"}
            - {name: DRSSD_QUEUE_MIB, value: "384"}
            - {name: DRSSD_TLS_CERT, value: /etc/drssd/tls.crt}
            - {name: DRSSD_TLS_KEY, value: /etc/drssd/tls.key}
            - {name: DRSSD_TOKEN_FILE, value: /etc/drssd/tokens}
            - {name: DRSSD_METRICS_LISTEN, value: "0.0.0.0:9464"}
            - {name: DRSSD_ALLOW_INSECURE_METRICS, value: "true"}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          # Over HTTP, so that the probes need no certificate.
          startupProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 8
          livenessProbe:
            httpGet: {path: /livez, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 8
          # Each worker's cap, and four times the queue's bytes for the server's own process.
          resources:
            requests: {cpu: "4", memory: 10Gi}
            limits: {memory: 10Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: jobs, mountPath: /var/lib/drssd}
            - {name: secrets, mountPath: /etc/drssd, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: secrets
          secret: {secretName: drssd, defaultMode: 288}  # 0440
        - name: scratch
          emptyDir: {}
  volumeClaimTemplates:
    - metadata: {name: jobs}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: drssd
  labels: {app.kubernetes.io/name: drssd}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: drssd}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: metrics, port: 9464, targetPort: metrics}
---
# The metrics port has no authentication, so only the namespace "monitoring" may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: drssd
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: drssd}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: grpc}]
    - ports: [{port: metrics}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
