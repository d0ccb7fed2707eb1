apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: tallycache-data
  labels:
    app.kubernetes.io/name: tallycache
spec:
  # The folder's lock holds within one node, and this mode keeps other nodes out. Never ReadWriteMany.
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      # Two saves of a full heap, and the outbox.
      storage: 2Gi
