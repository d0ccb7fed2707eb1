apiVersion: v1
kind: Service
metadata:
  name: tallycache
  labels:
    app.kubernetes.io/name: tallycache
spec:
  selector:
    app.kubernetes.io/name: tallycache
  ports:
    - name: http
      port: 7070
      targetPort: http
