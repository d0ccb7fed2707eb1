apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: tallycache-data
  labels:
    app.kubernetes.io/name: tallycache
spec:
  # The folder's lock holds within one node, and this mode keeps other nodes out. Never ReadWriteMany.
  accessModes: [ReadWriteOnce]
  # Every write waits for a sync of this volume, so set storageClassName to a class of SSDs.
  resources:
    requests:
      # Five times a save and 30 MiB, for two saves and the write log. The rest is for sinks' backlogs.
      storage: 2Gi
