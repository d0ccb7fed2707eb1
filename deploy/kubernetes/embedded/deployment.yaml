apiVersion: apps/v1
kind: Deployment
metadata:
  name: tallycache
  labels:
    app.kubernetes.io/name: tallycache
spec:
  # The embedded store is one replica: a second would share no counters with it. Do not autoscale.
  replicas: 1
  # The old pod must unlock the folder before the new one starts. A rolling update would
  # wait for ever on a new pod that the lock refuses.
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: tallycache
  template:
    metadata:
      labels:
        app.kubernetes.io/name: tallycache
    spec:
      # The shutdown timeout three times (requests, sinks, log), and a last save if you turn that on.
      terminationGracePeriodSeconds: 120
      automountServiceAccountToken: false
      # A Service named tallycache would add TALLYCACHE_* variables of its own.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: tallycache
          image: tallycache
          # A stop keeps the write log and writes no save, which shortens each restart.
          args: [serve, --no-save-on-stop]
          env:
            - name: TALLYCACHE_TOKEN
              valueFrom:
                secretKeyRef: { name: tallycache-tokens, key: TALLYCACHE_TOKEN }
            - name: TALLYCACHE_READ_TOKEN
              valueFrom:
                secretKeyRef: { name: tallycache-tokens, key: TALLYCACHE_READ_TOKEN }
            - { name: TALLYCACHE_DATA_DIR, value: /data }
            # A reply waits for the disk, so a crash loses nothing. See docs/guides/persistence.md.
            - { name: TALLYCACHE_DURABILITY, value: sync }
            - { name: TALLYCACHE_WORKERS, value: '2' }
            - { name: TALLYCACHE_MEMORY, value: 256mb }
            - { name: TALLYCACHE_SHUTDOWN_TIMEOUT, value: 5s }
          ports:
            - { name: http, containerPort: 7070 }
          # No route answers while the save loads and the write log is replayed. This allows five minutes.
          startupProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 1
            timeoutSeconds: 2
            failureThreshold: 300
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 3
          # Patient, since the service replaces a stuck worker itself. A full or slow disk
          # fails neither probe: reads go on, and a restart would not help.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # Memory is the heap, and the JavaScript heaps and buffers of each thread on top. The third
          # CPU keeps the write log and saves from throttling the two workers.
          resources:
            requests: { cpu: 500m, memory: 1024Mi }
            limits: { cpu: '3', memory: 1024Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: data, mountPath: /data }
      volumes:
        - name: data
          persistentVolumeClaim:
            claimName: tallycache-data
