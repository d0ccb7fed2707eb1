apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tallycache
  labels:
    app.kubernetes.io/name: tallycache
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: tallycache
