# One daemon that keeps its segments in a bucket, with its own broker and workers. Give each such
# daemon a namespace to itself. Set the images, and the ConfigMap's values, and then:
#
#   deploy/kubernetes-secrets "$(ismr id)" | kubectl create -f -
#   kubectl apply -f deploy/kubernetes-workers.yml
apiVersion: v1
kind: ConfigMap
metadata:
  name: ismr-settings
data:
  # The bucket must exist. No other daemon may have this prefix.
  STORAGE: s3://my-bucket/ismr
  AWS_ENDPOINT_URL: https://s3.example.org
  AWS_REGION: us-east-1
---
apiVersion: v1
kind: Service
metadata:
  name: ismr-daemon
spec:
  selector: { app.kubernetes.io/name: ismr-daemon }
  ports:
    - { name: ismr, port: 7470, targetPort: ismr }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ismr-daemon
spec:
  serviceName: ismr-daemon
  # Never more: a second daemon would have another key, and the same prefix.
  replicas: 1
  selector:
    matchLabels: { app.kubernetes.io/name: ismr-daemon }
  template:
    metadata:
      labels: { app.kubernetes.io/name: ismr-daemon, app.kubernetes.io/part-of: ismr-workers }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "7471" }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 7470
        runAsGroup: 7470
        fsGroup: 7470
        # Otherwise every start would make the daemon's secret key readable by the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        # Links, and not copies, so that a SIGHUP brings in a change to the ConfigMap.
        - name: link-lists
          # Build it from deploy/Containerfile, and put its name in your registry here.
          image: &image localhost/ismr:latest
          imagePullPolicy: IfNotPresent
          command:
            - sh
            - -ec
            - |
              mkdir -p -m 700 /var/lib/ismr/data
              ln -sf /etc/ismr/lists/authorized_keys /etc/ismr/lists/authorized_workers /var/lib/ismr/data
          resources:
            requests: { cpu: 10m, memory: 16Mi }
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/ismr }
      containers:
        - name: ismrd
          image: *image
          imagePullPolicy: IfNotPresent
          args:
            - --storage=$(STORAGE)
            - --cache=2G
            - --nats=tls://ismr-broker:4222
            - --nats-ca=/etc/ismr/broker/ca.pem
            - --nats-credentials=/etc/ismr/broker/credentials
          envFrom:
            - configMapRef: { name: ismr-settings }
            - secretRef: { name: ismr-daemon-bucket }
          ports:
            - { name: ismr, containerPort: 7470 }
            - { name: metrics, containerPort: 7471 }
          # /health answers only once any data of an older format has been migrated. This allows a
          # day; a migration that is cut short goes on at the next start.
          startupProbe:
            httpGet: { path: /health, port: metrics }
            periodSeconds: 2
            failureThreshold: 43200
          readinessProbe:
            httpGet: { path: /health, port: metrics }
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /health, port: metrics }
            timeoutSeconds: 5
            failureThreshold: 6
          # No limit on memory: without workers, the daemon scans in the page cache itself.
          resources:
            requests: { cpu: 500m, memory: 512Mi }
          securityContext: *confined
          volumeMounts:
            - { name: data, mountPath: /var/lib/ismr }
            - { name: lists, mountPath: /etc/ismr/lists, readOnly: true }
            - { name: broker, mountPath: /etc/ismr/broker, readOnly: true }
      volumes:
        - { name: lists, configMap: { name: ismr-lists } }
        - { name: broker, secret: { secretName: ismr-daemon, defaultMode: 0440 } }
  # This holds the identity and the indexes, without which the bucket's segments are of no use.
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 20Gi }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ismr-worker
spec:
  # They share one identity, so the daemon lists any number of them by one key.
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: ismr-worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: ismr-worker, app.kubernetes.io/part-of: ismr-workers }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "7471" }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 7470
        runAsGroup: 7470
        fsGroup: 7470
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: ismr-worker }
      initContainers:
        # A link, and not a copy, so that the identity stays off the node's disk.
        - name: link-identity
          image: &image localhost/ismr:latest
          imagePullPolicy: IfNotPresent
          command:
            - sh
            - -ec
            - |
              mkdir -p -m 700 /var/lib/ismr/data
              ln -sf /etc/ismr/worker/identity /var/lib/ismr/data
          resources:
            requests: { cpu: 10m, memory: 64Mi }
            limits: { memory: 64Mi }
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/ismr }
      containers:
        - name: ismrd
          image: *image
          imagePullPolicy: IfNotPresent
          command: [ismrd, --worker, --data=/var/lib/ismr/data, "--metrics=0.0.0.0:7471"]
          args:
            - --storage=$(STORAGE)
            - --cache=4G
            - --threads=2
            - --nats=tls://ismr-broker:4222
            - --nats-ca=/etc/ismr/worker/ca.pem
            - --nats-credentials=/etc/ismr/worker/credentials
          envFrom:
            - configMapRef: { name: ismr-settings }
            - secretRef: { name: ismr-worker-bucket }
          ports:
            - { name: metrics, containerPort: 7471 }
          readinessProbe:
            httpGet: { path: /health, port: metrics }
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /health, port: metrics }
            timeoutSeconds: 5
            failureThreshold: 6
          # Memory holds the cache, in which queries scan. A worker holds tokens too, and Kubernetes
          # gives no swap to a container whose request for memory equals its limit.
          resources:
            requests: { cpu: "2", memory: 5Gi, ephemeral-storage: 9Gi }
            limits: { memory: 5Gi }
          securityContext: *confined
          volumeMounts:
            - { name: data, mountPath: /var/lib/ismr }
            - { name: worker, mountPath: /etc/ismr/worker, readOnly: true }
      volumes:
        # For the cache, and as much again while the worker makes a packing.
        - { name: data, emptyDir: { sizeLimit: 9Gi } }
        - { name: worker, secret: { secretName: ismr-worker, defaultMode: 0440 } }
---
# The others must fetch the segments of a worker that leaves, so let them leave one at a time.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ismr-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: ismr-worker }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: ismr-broker
data:
  nats.conf: |
    listen: 0.0.0.0:4222
    http: 0.0.0.0:8222
    tls {
      cert_file: "/etc/nats/tls/tls.crt"
      key_file: "/etc/nats/tls/tls.key"
    }
    # Each side may write only to the other, and read only what is meant for its own side.
    authorization {
      users = [
        {
          user: daemon
          password: $DAEMON_PASSWORD
          permissions { subscribe: "ismr.daemon.*", publish: "ismr.worker.*" }
        }
        {
          user: worker
          password: $WORKER_PASSWORD
          permissions { subscribe: "ismr.worker.*", publish: "ismr.daemon.*" }
        }
      ]
    }
---
apiVersion: v1
kind: Service
metadata:
  name: ismr-broker
spec:
  selector: { app.kubernetes.io/name: ismr-broker }
  ports:
    - { name: nats, port: 4222, targetPort: nats }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ismr-broker
spec:
  # Two brokers would not pass messages to each other. While there is none, the daemon works alone.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: ismr-broker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: ismr-broker, app.kubernetes.io/part-of: ismr-workers }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 4222
        runAsGroup: 4222
        fsGroup: 4222
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: nats
          image: nats:2.10-alpine
          command: [nats-server, --config, /etc/nats/settings/nats.conf]
          envFrom:
            - secretRef: { name: ismr-broker-passwords }
          ports:
            - { name: nats, containerPort: 4222 }
            - { name: monitor, containerPort: 8222 }
          readinessProbe:
            httpGet: { path: /healthz, port: monitor }
            periodSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: monitor }
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: { cpu: 250m, memory: 128Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/nats/settings, readOnly: true }
            - { name: tls, mountPath: /etc/nats/tls, readOnly: true }
      volumes:
        - { name: settings, configMap: { name: ismr-broker } }
        - { name: tls, secret: { secretName: ismr-broker-tls, defaultMode: 0440 } }
---
# The broker hears only from the daemon and the workers, and calls nobody.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ismr-broker
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: ismr-broker }
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/part-of: ismr-workers }
      ports: [{ port: 4222 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ismr-daemon-and-workers
spec:
  podSelector:
    matchExpressions:
      - { key: app.kubernetes.io/name, operator: In, values: [ismr-daemon, ismr-worker] }
  policyTypes: [Ingress, Egress]
  ingress:
    # Clients, from anywhere. Only the daemon listens on this port.
    - ports: [{ port: 7470 }]
    # Put the namespace of your Prometheus here.
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: monitoring }
      ports: [{ port: 7471 }]
  egress:
    - to:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: ismr-broker }
      ports: [{ port: 4222 }]
    - ports: [{ port: 53, protocol: UDP }, { port: 53, protocol: TCP }]
    # The bucket. Narrow this to its addresses, and change the port if it has another.
    - ports: [{ port: 443 }]
