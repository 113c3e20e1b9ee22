# One operator's daemons. They guard against the loss of a disk, but whoever runs the cluster sees
# all of them, so among themselves they give no multi-server privacy.
#
#   kubectl create configmap ismrd --from-literal=owner="$(ismr id)"
#   kubectl apply -f deploy/kubernetes.yml
apiVersion: v1
kind: Service
metadata:
  name: ismrd
spec:
  # Each daemon has its own key and so needs its own name: ismrd-0.ismrd, ismrd-1.ismrd, ...
  clusterIP: None
  selector:
    app.kubernetes.io/name: ismrd
  ports:
    - { name: ismr, port: 7470, targetPort: ismr }
    - { name: metrics, port: 7471, targetPort: metrics }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ismrd
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: ismrd
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ismrd
spec:
  serviceName: ismrd
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: ismrd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ismrd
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
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: ismrd
      containers:
        - name: ismrd
          # Build it from deploy/Containerfile, and put its name in your registry here.
          image: localhost/ismr:latest
          imagePullPolicy: IfNotPresent
          args: ["--allow", "$(OWNER)"]
          env:
            - name: OWNER
              valueFrom:
                configMapKeyRef: { name: ismrd, key: owner }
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
          # No limit on memory: it would count the page cache, in which private queries scan.
          resources:
            requests: { cpu: 500m, memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/ismr }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 20Gi }
